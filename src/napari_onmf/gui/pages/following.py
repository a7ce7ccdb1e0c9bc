"""The part of the Segment page that keeps the map in step with the strokes."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import CheckBox

from napari_onmf.core.errors import InputError
from napari_onmf.gui.bench import Bench, Derived
from napari_onmf.gui.call import Call
from napari_onmf.study.hints import painted_numbers
from napari_onmf.study.section import Section

_ONLY_AUTOMATIC = "Only the automatic method follows strokes. Choose it on the Segment page."


class StrokeFollower:
    """Runs again whenever the strokes are ahead of the map. A new stroke cancels the last run."""

    def __init__(
        self, bench: Bench, call: Callable[[list[Section]], Call], able: Callable[[], bool]
    ) -> None:
        self._bench, self._session, self._call = bench, bench.session, call
        self._able = able  # whether the chosen method takes strokes
        self.switch = CheckBox(
            value=True,
            text="run again after each stroke",
            tooltip="Untick this to paint several strokes first, and then press Run.",
        )
        self._run = Derived(bench, "Following the strokes", shown=True)
        self.runner = self._run.runner
        self._run.ready.connect(bench.guarded(self._report))
        self.switch.changed.connect(bench.guarded(self.refresh))

    def refresh(self) -> None:
        """Start a run if the strokes or the regions have changed, and now differ."""
        sections = [section for section in self._session.study if section.cube is not None]
        inputs: list[Any] = [self.switch.value, self._able()]
        for section in sections:
            inputs += [section.hints and section.hints.labels, section.run and section.run.labels]
        if not self._run.want(tuple(inputs)) or not self.switch.value:
            return
        behind = [section for section in sections if not section.follows_hints]
        if not self._able() and painted_numbers(behind):
            self._bench.fail(InputError(_ONLY_AUTOMATIC))
            return
        if self._bench.message.text() == _ONLY_AUTOMATIC:
            self._bench.say("")
        # One painted region says nothing of where it ends.
        if any(s.run for s in behind) or (behind and len(painted_numbers(behind)) > 1):
            call = self._call(behind)
            last = [each for each in self._session.last_call if ".set_hints(" in each.text]
            self._session.last_call = (*last, call)
            self._run.start(call.make)

    def _report(self) -> None:
        if self._run.problem:
            raise InputError(self._run.problem)
