"""What the canvas is to show, and how each kind of layer looks in each view."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from napari_onmf.core.stains.warp import Warp
from napari_onmf.molecules.feature_lists import Feature
from napari_onmf.spectra.true_color import color_bands
from napari_onmf.study.ions import Ion
from napari_onmf.study.section import Section
from napari_onmf.study.study import Study

VIEWS = {
    "Regions": "The regions, in their colours.",
    "True colour": "The scene in its red, green and blue bands.",
    "Overview": "Like spectra in like colours. It needs no run.",
    "Ions": "What you clicked in the spectrum. Click again for a slider over the channels.",
    "Components": "The factors of the run: each membership image beside its spectrum.",
    "Stain": "The regions on the stained section.",
    "Truth": "The outlines of the regions on your annotation.",
    "Uncertainty": "Bright where a pixel could belong to another region. A stroke helps there.",
    "Quality": "How the acquisition went, as an image and from its first spectrum to its last.",
}
"""The views of the switch. A page may also show the ``"Mask"``."""

OUTLINES, FILLED, APART = "outlines", "filled", "side by side"
CUT_OUT = ("swipe", "checkerboard")
STYLES = (OUTLINES, FILLED, *CUT_OUT, APART)
MOST_IONS = 3
_FINE_GRID = 500_000  # pixels; beyond, an outline one pixel wide is thin, and lines would be slow


@dataclass
class Display:
    """What the user is looking at. It is saved with the study, but is not a step to undo."""

    section: Section | None = None
    view: str = "Ions"
    selected: tuple[int, ...] = ()
    ions: tuple[Ion | Feature, ...] = ()
    on_stain: bool = False  # whether ions are blended with it
    style: str = OUTLINES
    position: int = 50
    opacity: int = 80
    disagreement: bool = False
    brush: int = 0  # the region whose strokes are being painted
    clicks: int = 0  # on ions: the same one again brings back a layer that was renamed or deleted
    # What the pages have worked out: each view's caption, and the windows that are being shown.
    captions: dict[str, str] = field(default_factory=dict)
    windows: tuple[Ion, ...] = ()

    @property
    def shows_stain(self) -> bool:
        """Whether the stain is in sight, under the regions or under an ion."""
        return self.view == "Stain" or (self.view == "Ions" and self.on_stain and bool(self.ions))

    def to_dict(self) -> dict[str, Any]:
        """Return it as `Study.view` holds it."""
        passing = "clicks", "brush", "captions", "windows"
        saved = {name: value for name, value in vars(self).items() if name not in passing}
        return saved | {"section": self.section and self.section.name}

    @classmethod
    def of(cls, study: Study) -> "Display":
        """Return what a study was showing. An entry that makes no sense is left at its default."""
        saved, display = dict(study.view), cls()
        if saved.get("view") == "Doubt":  # its name in release 0.1.0
            saved["view"] = "Uncertainty"
        display.view = "Regions" if any(section.runs for section in study) else "Overview"
        allowed: dict[str, Any] = {
            "view": [*VIEWS],
            "style": STYLES,
            **dict.fromkeys(("on_stain", "disagreement"), (False, True)),
            **dict.fromkeys(("position", "opacity"), range(101)),
        }
        for name, values in allowed.items():
            if isinstance(saved.get(name), str | int) and saved[name] in values:
                setattr(display, name, saved[name])
        display.section = next((s for s in study if s.name == str(saved.get("section"))), None)
        with suppress(TypeError, ValueError, KeyError, OverflowError):
            display.ions = tuple(_as_shown(*pair) for pair in saved["ions"][:MOST_IONS])
            display.selected = tuple(map(int, saved["selected"]))
        return display


def _as_shown(first: Any, second: Any) -> Ion | Feature:
    if isinstance(first, str) and isinstance(second, str):
        return Feature(first, second)
    return Ion(*np.asarray_chkfinite([first, second], float).tolist())


def is_available(view: str, section: Section | None) -> bool:
    """Return whether a section has anything to show in a view."""
    if view == "True colour":
        return bool(section and section.cube and color_bands(section.cube))
    parts = dict.fromkeys(("Overview", "Ions", "Quality"), "cube")
    part = (parts | {"Stain": "stain", "Truth": "truth", "Mask": "mask"}).get(view, "run")
    return getattr(section, part, None) is not None


class Look(NamedTuple):
    """How a layer is drawn. None leaves that to the user."""

    visible: bool
    opacity: float | None = None
    contour: int | None = None


def look_of(role: str, section: Section, display: Display) -> Look:
    """Return how the layer with this role looks in the view of the moment."""
    view, opacity = display.view, display.opacity / 100
    if role == "regions":
        if has_hairlines(section, display):  # it stays, unseen, for the brush
            return Look(True, 0.0, 0)
        if view == "Stain":
            return Look(not is_cut_out(section, display), opacity, int(display.style == OUTLINES))
        if view == "Regions":
            return Look(True, 0.55 if display.brush else 0.85, 0)  # strokes have the same colours
        return Look(view == "Truth" or _outlined_on_ions(display), 1.0, 1)
    if role == "cube":  # it would shine through colours that are meant to be faint
        faint = view == "Truth" or (view == "Regions" and display.selected)
        return Look(True, 0.0 if view == "Ions" and display.shows_stain else 0.2 if faint else 1.0)
    if role in ("cut-out", "outlines"):
        return Look(True, opacity)
    if role == "truth":
        return Look(view == "Truth", 0.6)
    under = view == "Stain" or (display.shows_stain and section.alignment is not None)
    shown = {
        "preview": True,
        "strokes": bool(display.brush) or view in ("Regions", "Uncertainty"),
        "names": True,
        "stain": (under and shown_warp(section, display) is None)
        or (section.alignment is None and section.run is None),
        "warped stain": under,
        "true colour": view == "True colour",
        "overview": view == "Overview",
        "quality": view == "Quality",
        "ion": view == "Ions",
        "mask": view == "Mask",
        "uncertainty": view == "Uncertainty",
        "membership": view == "Components",
        "disagreement": view == "Truth" and display.disagreement,
        "landmarks": view == "Stain" and display.style == APART,
        "grid drawing": True,
        "stain drawing": view == "Stain" or section.alignment is not None,
    }
    return Look(shown.get(role, False))


def is_cut_out(section: Section, display: Display) -> bool:
    """Return whether a section's regions are shown with holes, through which its stain is seen."""
    return display.view == "Stain" and display.style in CUT_OUT and section.stain is not None


def has_hairlines(section: Section, display: Display) -> bool:
    """Return whether a section's regions are outlined by thin lines, on its stain or an ion."""
    outlined = (display.view, display.style) == ("Stain", OUTLINES) and section.stain is not None
    return (outlined or _outlined_on_ions(display)) and bool(np.prod(section.shape) <= _FINE_GRID)


def _outlined_on_ions(display: Display) -> bool:
    return display.view == "Ions" and bool(display.selected or display.brush)


def shown_warp(section: Section, display: Display) -> Warp | None:
    """Return the warp with which a section's stain is shown now, if there is one."""
    apart = (display.view, display.style) == ("Stain", APART)
    return None if apart or not section.stain or not section.alignment else section.alignment.bend


def cut_out_pattern(display: Display, shape: tuple[int, ...]) -> np.ndarray:
    """Return where a swipe or a checkerboard shows the regions."""
    rows, cols = np.indices(shape[-2:], sparse=True)
    if display.style == "swipe":
        return cols < display.position / 100 * shape[-1]
    side = max(round(display.position / 100 * max(shape[-2:]) / 4), 1)
    return (rows // side + cols // side) % 2 == 0
