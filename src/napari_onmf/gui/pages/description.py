"""What the active section's spectra are, where its file left that open or got it wrong."""

import re
from typing import Any

from magicgui.widgets import LineEdit

from napari_onmf.core.errors import InputError
from napari_onmf.core.modality import AXIS_UNITS, unit_of
from napari_onmf.core.vocabulary import VOCABULARIES
from napari_onmf.gui.bench import Bench
from napari_onmf.gui.controls.choices import Choice
from napari_onmf.gui.controls.fields import parse_number
from napari_onmf.io.units import micrometres

_SIZE = re.compile(r"([\d.,]+(?:\s*[x\N{MULTIPLICATION SIGN}]\s*[\d.,]+)*)\s*(\D*)")


class Description:
    """The controls for a section's modality, the unit of its axis and its pixel size."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._session = bench, bench.session
        self.modality = Choice(
            label="kind of spectra",
            tooltip="It decides the automatic steps below, and the words of this window.",
        )
        self.unit = Choice(
            label="axis unit", tooltip="What the numbers of the axis are. They are not converted."
        )
        self.pixel_size = LineEdit(
            label="pixel size",
            tooltip="The distance between pixels, such as 20 µm or 30 m. Where rows and columns "
            "differ, give the height first: 20 x 25 µm.",
        )
        self.pixel_size.native.setPlaceholderText("not known")
        self.all_button = bench.button(
            "The same for all sections",
            "Give every section this kind of spectra, this unit and this pixel size.",
            self._to_all,
        )
        self.fields = self.modality, self.unit, self.pixel_size
        self._size = ""
        self.modality.changed.connect(bench.guarded(lambda new: self._set(modality=new), 1))
        self.unit.changed.connect(bench.guarded(lambda new: self._set(unit=new), 1))
        self.pixel_size.native.editingFinished.connect(bench.guarded(self._on_size))

    def refresh(self) -> None:
        section = self._session.section
        cube = section.cube if section else None
        for field in self.fields:
            field.enabled = cube is not None
        self.all_button.visible = len(self._session.study.sections) > 1
        kinds = [(words.title, name) for name, words in VOCABULARIES.items()]
        self.modality.offer(kinds, cube.modality if cube else "unknown")
        unit = unit_of(cube) if cube else "none"
        self.unit.offer([(name, name) for name in dict.fromkeys([*AXIS_UNITS, unit])], unit)
        if (size := _as_text(cube.pixel_size if cube else None)) != self._size:
            self.pixel_size.value = self._size = size

    def _set(self, **changes: Any) -> None:
        call = self._bench.call("describe", self._session.require_section(), **changes)
        call.make()
        self._session.last_call = (call,)
        self._bench.say("")

    def _on_size(self) -> None:
        typed, self.pixel_size.value = self.pixel_size.value.strip(), self._size
        if typed and typed != self._size:
            self._set(pixel_size=_as_size(typed))

    def _to_all(self) -> None:
        study, cube = self._session.study, self._session.require_section().require_cube()
        unit = unit_of(cube) if unit_of(cube) in AXIS_UNITS else None
        same = {"modality": cube.modality, "unit": unit, "pixel_size": cube.pixel_size}
        calls = [self._bench.call("describe", each, **same) for each in study if each.cube]
        with study.step("describe the sections"):
            for call in calls:
                call.make()
        self._session.last_call = tuple(calls)


def _as_text(size: tuple[float, ...] | None) -> str:
    if size is None:
        return ""
    unit, factor = (
        ("m", 1e6) if min(size) >= 1e5 else ("mm", 1e3) if min(size) >= 1e3 else ("µm", 1)
    )
    sides = size[:1] if len(set(size)) == 1 else size
    return f"{' x '.join(f'{side / factor:g}' for side in sides)} {unit}"


def _as_size(text: str) -> float | tuple[float, ...]:
    found = _SIZE.fullmatch(text)
    numbers = re.findall(r"[\d.,]+", found[1]) if found else []
    unit = found[2] or "µm" if found else ""
    sides = [micrometres(parse_number(number, "pixel size"), unit) or 0.0 for number in numbers]
    if not sides or not all(sides):
        raise InputError(f"'{text}' is not a pixel size. Type one such as 20 µm, or 20 x 25 µm.")
    return sides[0] if len(sides) == 1 else tuple(sides)
