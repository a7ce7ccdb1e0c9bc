"""The line at the top of the workbench: which section is active."""

from typing import Any

from napari.layers import Layer

from napari_onmf.core.convert import CUBE_KEY
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.canvas import adoption
from napari_onmf.gui.canvas.metadata import holds_spectra
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.layout import column, form, row
from napari_onmf.gui.hooks.opening import ask_for_missing, open_in


class SectionBar(Page):
    """Lists the sections, and the plain Image layers that could become one."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.section = Choice(tooltip="The section that the pages and the region list are about.")
        self.open_button = bench.button(
            "Open…",
            "Add cubes, stains or masks, or open a study. Dropping them works too.",
            self._open,
        )
        self.remove_button = bench.button(
            "Remove", "Take this section out of the study. Undo brings it back.", self._remove
        )
        self.locate_button = bench.button(
            "Locate the missing file…",
            "Show where this section's cube or stain is now.",
            lambda: ask_for_missing(self.session, [self.session.require_section()]),
        )
        self.channel_axis = Choice(
            label="channel axis", tooltip="Which axis of the layer runs along the spectrum."
        )
        self._axis_line = form(self.channel_axis)
        self.body = column(
            row(self.section, self.open_button, self.remove_button),
            self.locate_button,
            self._axis_line,
        )
        self.section.changed.connect(bench.guarded(self._choose, 1))
        self.channel_axis.changed.connect(bench.guarded(self._turn, 1))

    def refresh(self) -> None:
        session, section = self.session, self.session.section
        entries: list[tuple[str, Any]] = [(each.flagged_name, each) for each in session.study]
        others = [
            (f"add layer: {x.name}", x) for x in session.mirror.strangers() if holds_spectra(x)
        ]
        self.section.offer((entries or [("drop a cube on napari", "")]) + others, section or "")
        self.remove_button.enabled = section is not None
        self.locate_button.visible = bool(section and section.missing)
        layer = session.mirror.layer_of(section, "cube")
        plain = layer is not None and CUBE_KEY not in layer.metadata and not layer.rgb
        self._axis_line.visible = plain
        sizes = enumerate(layer.data.shape if plain else ())
        self.channel_axis.offer([(f"axis {axis} ({size} long)", axis) for axis, size in sizes], 0)

    def _choose(self, choice: Any) -> None:
        with self.session.changing():
            if isinstance(choice, Layer):
                choice.visible = True
                self.session.last_call = (adoption.adopt_cube(self.session.mirror, choice),)
            elif choice:
                self.session.show(section=choice)

    def _turn(self, axis: int) -> None:
        """Show a channels-first view in the layer's place: napari lines up the last axes."""
        session, section = self.session, self.session.require_section()
        layer = session.mirror.layer_of(section, "cube")
        name = f"{layer.name} (channels first)"
        call = self.bench.call("add_section", layer, name, channel_axis=axis)
        with session.changing(), session.study.step("change the channel axis"):
            session.study.remove_section(section)
            layer.visible, session.last_call = False, (call,)
            session.show("Ions", section=call.make())

    def _open(self) -> None:
        open_in(self.session, dialogs.ask_to_open("Open cubes, stains, masks or a study"))

    def _remove(self) -> None:
        call = self.bench.call("remove_section", self.session.require_section())
        self.session.last_call = (call,)
        call.make()
