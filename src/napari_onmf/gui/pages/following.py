"""The part of the Segment page that keeps the map in step with the strokes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.gui.bench import Bench, Derived
from napari_onmf.gui.call import Call
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.study.hints import painted_numbers, region_styles
from napari_onmf.study.section import Run, Section

LOCAL, REFIT, WAIT = "move pixels into its region", "fit everything again", "wait for Run"

_ONLY_AUTOMATIC = "Only the automatic method can fit strokes. Choose it on the Segment page."
_MOST_NAMED = 3


class StrokeFollower:
    """Works whenever the strokes are ahead of the map. A new stroke cancels the last work.

    Parameters
    ----------
    fit : callable
        Returns the call that fits everything to the strokes of some sections.
    able : callable
        Returns whether the chosen method takes strokes.
    """

    def __init__(
        self, bench: Bench, fit: Callable[[list[Section]], Call], able: Callable[[], bool]
    ) -> None:
        self._bench, self._session, self._fit, self._able = bench, bench.session, fit, able
        self.mode = Choice(
            label="after a stroke",
            tooltip="Fitting everything again, as Run does, may change every unlocked region.",
        )
        self.mode.offer((each, each) for each in (LOCAL, REFIT, WAIT))
        self._run = Derived(bench, "Following the strokes", shown=True)
        self.runner = self._run.runner
        self._run.ready.connect(bench.guarded(self._report))
        self.mode.changed.connect(bench.guarded(self.refresh))

    def refresh(self) -> None:
        """Start the work if the strokes or the regions have changed, and now differ."""
        sections = [section for section in self._session.study if section.cube is not None]
        behind = [section for section in sections if not section.follows_hints]
        if not behind:
            if self.runner.task is None:  # or the work has just caught up, and has yet to report
                self._run.want()
            return
        inputs: list[Any] = [self.mode.value, self._able()]
        for each in sections:
            inputs += [each.hints and each.hints.labels, each.run and each.run.edition, each.mask]
        if not self._run.want(tuple(inputs)) or self.mode.value == WAIT:
            return
        local = self.mode.value == LOCAL and all(section.run for section in behind)
        if not local and not self._able() and painted_numbers(behind):
            self._bench.fail(InputError(_ONLY_AUTOMATIC))
            return
        if self._bench.message.text() == _ONLY_AUTOMATIC:
            self._bench.say("")
        # One painted region says nothing of where it ends.
        if any(section.run for section in behind) or len(painted_numbers(behind)) > 1:
            self._start(self._bench.call("follow_hints") if local else self._fit(behind), local)

    def _start(self, call: Call, local: bool) -> None:
        session = self._session
        last = [each for each in session.last_call if ".set_hints(" in each.text]
        session.last_call = (*last, call)
        runs = {section: section.run for section in session.study if local and section.run}
        colors = self._colors()

        def work() -> tuple[str, list[str]]:
            call.make()
            return _describe_moves(runs), colors

        self._run.start(work)

    def _colors(self) -> list[str]:
        section, sections = self._session.section, self._session.study.sections
        return [color for _, color in region_styles(section, sections)] if section else []

    def _report(self) -> None:
        if self._run.problem:
            raise InputError(self._run.problem)
        (moves, before), now = self._run.value, self._colors()
        if moves:
            self._bench.say(moves)
        # A fit closes up the numbers of the painted regions, and the brush stays with its own.
        brush = self._session.display.brush
        color = before[brush - 1] if 0 < brush <= len(before) else None
        if color in now and now.index(color) + 1 != brush:
            self._session.show(brush=now.index(color) + 1)


def _describe_moves(runs: dict[Section, Run]) -> str:
    """Say which regions have lost pixels since these runs, and to which."""
    counts, names = np.zeros((256, 256), int), [""]
    for section, before in runs.items():
        if section.run is not None and (moved := section.run.labels != before.labels).any():
            np.add.at(counts, (before.labels[moved], section.run.labels[moved]), 1)
            names = ["no region", *(f"'{name}'" for name in section.run.result.names)]
    told = []
    for region in np.flatnonzero(counts.any(axis=0)):
        gained = counts[:, region]
        donors = [k for k in np.argsort(-gained)[:_MOST_NAMED] if gained[k]]
        sources = ", ".join(f"{gained[k]:,} from {names[k]}" for k in donors)
        told.append(f"{names[region]} gained {gained.sum():,} pixels: {sources}.")
    return " ".join(told)
