"""A part of a section and its layer: each writes the study to the layer, and reads edits back."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Layer

from napari_onmf.core.convert import CUBE_KEY, as_cube, geometry_of_layer, layer_to_world
from napari_onmf.core.modality import kind_of
from napari_onmf.core.vocabulary import vocabulary
from napari_onmf.gui.call import Call, study_call
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.layers import LayerData
from napari_onmf.gui.canvas.metadata import COLORBAR_KEY
from napari_onmf.gui.canvas.views import APART, OUTLINES, Display, Look
from napari_onmf.study.layout import plane_to_world, stain_to_grid
from napari_onmf.study.section import Section
from napari_onmf.study.study import Study


class Part:
    """The base of the parts: one that lies on the grid.

    Attributes
    ----------
    layer : Layer
        Its layer, once there is one.
    shown : object
        The value that the layer was last brought in step with.
    borrowed : bool
        Whether the layer is the user's own, and so stays when the part goes.
    """

    role = ""

    def __init__(self, study: Study, display: Display, section: Section, key: str = "") -> None:
        self.study, self.display, self.section, self.key = study, display, section, key
        self.layer: Any = None
        self.shown: Any = None
        self.look: Look | None = None
        self.borrowed = False
        self._placed: Any = None

    def attach(self, layer: Layer, value: Any) -> None:
        """Take a layer that shows this value."""
        self.layer, self.shown, self.look, self._placed = layer, value, None, None
        self._title, self._name = self.title(), layer.name

    def title(self) -> str:
        """Return the layer's name."""
        return self.section.titles.get(self.role) or f"{self.section.name} {self.role}"

    def describe(self, value: Any) -> LayerData:
        """Describe a new layer for a value."""
        raise NotImplementedError

    def write(self, value: Any) -> bool:
        """Show a value in the layer, or return False if that takes a new layer."""
        return value is self.shown

    def read(self) -> Call | None:
        """Take the user's edits of the layer into the study, and return the call that does so."""
        return None

    def rename(self, name: str) -> None:
        """Take the name that the user gave the layer into the study."""
        self.study.update(self.section, "rename", titles={**self.section.titles, self.role: name})

    def remove(self) -> None:
        """Take the part out of the study, since the user has deleted its layer."""
        self.study.update(self.section, **{self.role: None})

    def transform(self) -> dict[str, Any]:
        """Return where the layer belongs."""
        return self.section.geometry.layer_transform(len(self.section.shape))

    def follow_study(self) -> None:
        """Give the layer its name and its place, if those have changed in the study."""
        if (title := self.title()) != self._title:
            self.layer.name = self._title = title
            self._name = self.layer.name
        wanted = self.transform()
        if self._placed is None or not _same(wanted, self._placed):
            self.place(wanted)
            self._placed, self._lay = wanted, self._lying()

    def was_renamed(self) -> bool:
        """Return, once, whether the user has renamed the layer."""
        before, self._name = self._name, self.layer.name
        return bool(before != self._name)

    def place(self, transform: dict[str, Any]) -> None:
        """Move the layer. Each setter makes napari lay all layers out again, so spare them."""
        layer, ndim = self.layer, self.layer.ndim
        unturned = {"rotate": np.eye(ndim), "shear": np.zeros(ndim * (ndim - 1) // 2)}
        for name, value in (unturned | transform).items():
            now = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
            if not _same({name: value}, {name: tuple(map(str, now)) if name == "units" else now}):
                setattr(layer, name, value)

    def was_moved(self) -> bool:
        """Return, once, whether the user has moved the layer."""
        if self._placed is None or _same(now := self._lying(), self._lay):
            return False
        self._lay = now
        return True

    def _lying(self) -> dict[str, Any]:
        matrix = layer_to_world(self.layer, list(range(self.layer.ndim)))
        return {"affine": matrix, "units": tuple(map(str, self.layer.units))}


class CubePart(Part):
    """The cube. Moving its layer moves the section."""

    role = "cube"

    def attach(self, layer: Layer, value: Any) -> None:
        super().attach(layer, value)
        self._data = layer.data

    def title(self) -> str:
        return self.section.name

    def describe(self, value: Any) -> LayerData:
        return layers.cube_layer(self.section.require_cube())

    def follow_study(self) -> None:
        """Let the layer describe its channels as the section does."""
        super().follow_study()
        layer, cube = self.layer, self.section.require_cube()
        known = layer.metadata.get(CUBE_KEY)
        if known is None or known.source is not cube.source or kind_of(known) == kind_of(cube):
            return
        if layer.data is known.layer_data:
            layer.data = self._data = cube.layer_data
        layer.metadata[CUBE_KEY] = cube
        layer.axis_labels = (vocabulary(cube.modality).channel, *layer.axis_labels[1:])

    def rename(self, name: str) -> None:
        self.study.update(self.section, "rename a section", name=name)

    def transform(self) -> dict[str, Any]:
        if self.layer.rgb:
            return super().transform()
        wanted = layers.cube_transform(self.section.geometry, len(self.section.shape))
        for name, kind in ("scale", float), ("translate", float), ("units", str):
            wanted[name] = (kind(getattr(self.layer, name)[0]), *wanted[name][1:])  # the channels'
        return wanted

    def read(self) -> None:
        layer, section = self.layer, self.section
        if self.was_moved():
            axes = list(range(layer.ndim))[-len(section.shape) :]
            geometry = geometry_of_layer(layer, axes, section.geometry)
            self.study.update(section, "move a section", geometry=geometry)
        if layer.data is not self._data:
            self._data, cube = layer.data, as_cube(layer)
            if cube.mask.shape == section.shape:
                self.shown = cube.source
                self.study.update(section, "replace the spectra", cube=cube)


class StainPart(Part):
    """The stain. Moving its layer registers it by hand."""

    role = "stain"

    def describe(self, value: Any) -> LayerData:
        return layers.stain_layer(value, self.title(), self.section.geometry)

    def remove(self) -> None:
        self.study.set_stain(None, self.section)

    def transform(self) -> dict[str, Any]:
        return plane_transform(self.section, shown_stain_matrix(self.section, self.display))

    def read(self) -> Call | None:
        if not self.was_moved():
            return None
        to_world = plane_to_world(self.section.geometry, len(self.section.shape))
        matrix = np.linalg.solve(to_world, layer_to_world(self.layer, [0, 1]))
        if self.display.style == APART:
            self.display.style = OUTLINES
        call = study_call(self.study, "set_alignment", matrix, self.section)
        call.make()
        self._placed = self.transform()  # it is there already, and may still be in the user's hand
        return call


class KeptImage(Part):
    """An ion image that the user has kept by naming it."""

    role = "kept image"

    def title(self) -> str:
        return self.key

    def describe(self, value: Any) -> LayerData:
        return layers.image_layer(value, self.section.geometry, name=self.key, colormap="magma")

    def rename(self, name: str) -> None:
        images = {name if old == self.key else old: x for old, x in self.section.images.items()}
        self.study.update(self.section, "rename", images=images | {name: self.shown})
        self.key = name

    def remove(self) -> None:
        images = {name: image for name, image in self.section.images.items() if name != self.key}
        self.study.update(self.section, images=images)


class Extra(Part):
    """A layer that is worked out from the study and is not part of it, such as an ion image."""

    def attach(self, layer: Layer, value: Any) -> None:
        super().attach(layer, value)
        if layer.metadata.get(COLORBAR_KEY):
            self.layer.colorbar.size, self.layer.colorbar.font_size = (12, 110), 8
            self.layer.colorbar.visible = True

    def title(self) -> str:
        name = self.shown[1]["name"]
        return name if len(self.study.sections) == 1 else f"{name}, {self.section.name}"

    def describe(self, value: LayerData) -> LayerData:
        data, options, kind = value
        self.shown = value
        return data.copy(), options | super().transform() | {"name": self.title()}, kind

    def write(self, value: LayerData) -> bool:
        if value is not self.shown:
            self.shown, (data, options, _) = value, value
            has_bar = options.get("metadata", {}).get(COLORBAR_KEY)
            if (data.dtype, has_bar) != (
                self.layer.data.dtype,
                self.layer.metadata.get(COLORBAR_KEY),
            ):
                return False
            self.layer.data[...] = data  # setting the data anew would redo every slider
            if "contrast_limits" in options:
                self.layer.contrast_limits_range = options["contrast_limits"]
            for name in ("contrast_limits", "colormap", "blending"):
                if name in options:
                    setattr(self.layer, name, options[name])
            self.layer.refresh(extent=False)
        return True


class Names(Part):
    """The name of each section, written above it. The active one has a mark."""

    role = "names"

    def title(self) -> str:
        return "section names"

    def describe(self, value: Any) -> LayerData:
        names, *places = zip(*value, strict=True)
        options = {
            "name": self.title(),
            "size": 0,
            "face_color": "transparent",
            "border_color": "transparent",
            "units": self.transform()["units"],
            "features": {"name": names},
            "text": {"string": "name", "anchor": "upper_left", "color": "#8c8c8c", "size": 9},
        }
        return np.column_stack(places), options, "points"

    def write(self, value: Any) -> bool:
        if [place for _, *place in value] != [place for _, *place in self.shown]:
            return False
        if value != self.shown:
            self.shown, self.layer.features = value, {"name": [name for name, *_ in value]}
            self.layer.refresh_text()
        return True

    def transform(self) -> dict[str, Any]:
        return {"units": super().transform()["units"][-2:]}

    def rename(self, name: str) -> None:
        """Nothing: it is not part of the study."""


def section_titles(sections: Sequence[Section], active: Section | None) -> dict[Section, str]:
    """Return what to write above each section. An array's cores have room only for their place."""
    stems = {section.name.rpartition(" ")[0] for section in sections}
    are_cores = all(re.fullmatch(r"[A-Z]+\d+\??", s.name.rpartition(" ")[2]) for s in sections)
    stem = f"{stems.pop()} " if are_cores and len(stems) == 1 and len(sections) > 2 else ""
    titles, groups = {}, {""}
    for section in sections:
        title = section.flagged_name.replace(section.name, section.name.removeprefix(stem))
        title = f"▸ {title}" if section is active else title
        titles[section] = title if section.group in groups else f"{section.group}:\n{title}"
        groups.add(section.group)
    return titles


def shown_stain_matrix(section: Section, display: Display) -> np.ndarray:
    """Return the matrix from a stain's pixels to its section's, as the stain is shown now."""
    return stain_to_grid(section, apart=(display.view, display.style) == ("Stain", APART))


def plane_transform(section: Section, to_grid: np.ndarray) -> dict[str, Any]:
    """Return the transform of a 2D layer whose pixels go onto a section's by a matrix."""
    ndim = len(section.shape)
    return {
        "scale": (1.0, 1.0),
        "translate": (0.0, 0.0),
        "affine": plane_to_world(section.geometry, ndim) @ to_grid,
        "units": section.geometry.layer_transform(ndim)["units"][-2:],
    }


def _same(first: dict[str, Any], second: dict[str, Any]) -> bool:
    return all(
        tuple(value) == tuple(second[name])
        if name == "units"
        else np.shape(value) == np.shape(second[name]) and np.allclose(value, second[name], 1e-9)
        for name, value in first.items()
    )
