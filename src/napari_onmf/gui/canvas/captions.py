"""What is written on the canvas: which ion it shows, and the scale bar."""

from napari.viewer import Viewer

from napari_onmf.core.convert import CUBE_KEY
from napari_onmf.core.cube import Cube
from napari_onmf.core.modality import may_hold_masses
from napari_onmf.core.stains.alignment import CHECK, FAILED
from napari_onmf.gui.canvas.channel import shown_channel
from napari_onmf.gui.canvas.mirror import Mirror
from napari_onmf.gui.canvas.views import APART
from napari_onmf.study.ions import Ion

_ION_COLORS = {"magenta": "#e040e0", "green": "#22b14c", "blue": "#4a90ff"}
"""napari's colormaps for ions that are overlaid, and a like colour that reads on both themes."""
_BAND_COLORS = {"red": "#f04040", "green": "#22b14c", "blue": "#4a90ff"}

_VERDICTS = {CHECK: "registration: check this", FAILED: "registration failed"}
_FIXED = {
    "True colour": "true colour",
    "Uncertainty": "uncertainty: a stroke helps most where it is bright",
}


def overlay_colors(cube: Cube | None, count: int) -> dict[str, str]:
    """Return the colours of overlaid images. Three bands make the usual false-colour composite."""
    has_bands = cube is not None and cube.modality != "elemental" and not may_hold_masses(cube)
    return _BAND_COLORS if has_bands and count == 3 else _ION_COLORS


class Captions:
    """Sets the canvas's overlays, and leaves them to the user while there is nothing new to say."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer, self._text, self._calibrated = viewer, "", False

    def write(self, mirror: Mirror) -> None:
        """Describe what the canvas shows now."""
        overlays, sections = self._viewer.canvas.overlays, mirror.study.sections
        if (text := self._caption(mirror)) != self._text:
            overlays.text.text, overlays.text.visible, self._text = text, bool(text), text
            overlays.text.font_size, overlays.text.position = 10, "top_left"
        sized = all(section.geometry.pixel_size for section in sections)
        if (calibrated := mirror.labelled and bool(sections) and sized) != self._calibrated:
            overlays.scale_bar.visible = self._calibrated = calibrated

    def _caption(self, mirror: Mirror) -> str:
        display, section = mirror.display, mirror.display.section
        if display.view == "Stain":
            laid = section.alignment if section and display.style != APART else None
            return _VERDICTS.get(laid.verdict or "", "") if laid else ""
        if display.view in _FIXED:
            return _FIXED[display.view]
        if display.view in display.captions:
            return display.captions[display.view]
        if display.view != "Ions" and mirror.labelled and section and section.run:
            return ""
        # One slider moves every cube, and a step of it may be another ion in each.
        shown = {}
        for layer in self._viewer.layers:
            if (channel := shown_channel(self._viewer, layer)) is not None:
                cube = layer.metadata[CUBE_KEY].shown
                title = Ion(float(cube.axis[channel])).title(cube)
                shown[layer.name] = title if layer.loaded else f"reading {title}…"
        if mirror.study.normalization != "none":
            shown = {name: f"{title} (as measured)" for name, title in shown.items()}
        if len(set(shown.values())) > 1:
            return "\n".join(f"{name}: {title}" for name, title in shown.items())
        return next(iter(shown.values()), "")
