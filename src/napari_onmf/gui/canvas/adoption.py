"""Taking a layer that someone else has added into the study: a reader, a script or the user."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Shapes

from napari_onmf.core.convert import CUBE_KEY, as_cube, layer_to_world
from napari_onmf.gui.call import Call, study_call
from napari_onmf.gui.canvas.drawn import DrawingPart, read_shapes
from napari_onmf.gui.canvas.layers import result_name
from napari_onmf.gui.canvas.metadata import (
    FILE_KEY,
    OPENED_KEY,
    RESULT_KEY,
    STAIN_KEY,
    TRUTH_KEY,
    holds_spectra,
)
from napari_onmf.gui.canvas.mirror import Mirror
from napari_onmf.gui.canvas.painted import MaskPart, RegionsPart, TruthPart
from napari_onmf.gui.canvas.parts import CubePart, StainPart, plane_transform, shown_stain_matrix
from napari_onmf.gui.canvas.views import shown_warp
from napari_onmf.study.drawing import Drawing
from napari_onmf.study.joining import section_of_result, waiting_for
from napari_onmf.study.layout import grid_bounds, moved
from napari_onmf.study.section import Section


def adopt_marked(mirror: Mirror, layer: Layer) -> Call | None:
    """Adopt a layer whose metadata says what it is, and turn the display to it."""
    known, section = layer.metadata, mirror.display.section
    if CUBE_KEY in known:
        return adopt_cube(mirror, layer)
    if RESULT_KEY in known and isinstance(layer, Labels):
        _adopt_result(mirror, layer)
        if (path := known.pop(FILE_KEY, None)) is not None:  # it may have brought its cube too
            return Call("viewer", lambda: mirror.viewer).method("open", path, plugin="napari-onmf")
    elif STAIN_KEY in known and section is not None and section.stain is None:
        adopt(mirror, layer, section, "stain")
    elif TRUTH_KEY in known and section and not section.truth and layer.data.shape == section.shape:
        adopt(mirror, layer, section, "truth")
    return None


def adopt_cube(mirror: Mirror, layer: Layer) -> Call:
    """Make an Image layer a section, or the cube of a section that lacks it."""
    study, cube, known = mirror.study, as_cube(layer), layer.metadata.get(CUBE_KEY)
    if known is not None and known.source is cube.source:
        was, lies = (each.geometry.to_world(cube.mask.ndim) for each in (known, cube))
        cube = known if np.allclose(was, lies) else cube
    if (section := waiting_for(cube, study.sections)) is not None:
        study.update(section, "locate a cube", cube=cube)
    else:
        section = study.add_section(cube, layer.name)
        mirror.display.view = "Ions"
    mirror.bind(layer, (section, CubePart, ""), borrowed=known is None)
    mirror.display.section, mirror.display.selected = section, ()
    return study_call(study, "add_section", cube.path or layer, **cube.read_options)


def adopt(mirror: Mirror, layer: Layer, section: Section, role: str) -> Call:
    """Make a layer a section's ``"stain"``, ``"mask"`` or ``"truth"``.

    Labels on another grid are copied onto the section's, and their own layer is hidden.
    """
    study, marked = (
        mirror.study,
        layer.metadata.get({"stain": STAIN_KEY, "truth": TRUTH_KEY}.get(role)),
    )
    on_grid = role != "stain" and isinstance(layer.data, np.ndarray) and _lies_on(layer, section)
    call = study_call(study, f"set_{role}", layer, section)
    with study.step(f"set the {role}"):
        if marked is not None and (role == "stain" or np.array_equal(marked.labels, layer.data)):
            getattr(study, f"set_{role}")(marked, section)
        else:
            call.make()
        study.update(section, titles={**section.titles, role: layer.name})
        if role == "stain" or on_grid:
            kind = {"stain": StainPart, "mask": MaskPart, "truth": TruthPart}[role]
            mirror.bind(layer, (section, kind, ""), borrowed=marked is None)
        else:
            layer.visible = False
    return call


def adopt_shapes(mirror: Mirror) -> None:
    """Make each Shapes layer that has shapes a drawing, on the image where they were drawn."""
    for layer in mirror.strangers():
        if not isinstance(layer, Shapes) or not layer.nshapes or not mirror.study.sections:
            continue
        middle = moved(layer.data[0][:, -2:], layer_to_world(layer, [-2, -1])).mean(axis=0)
        section, on_stain = _image_at(mirror, middle)
        to_grid = shown_stain_matrix(section, mirror.display) if on_stain else np.eye(3)
        warped_by = section.alignment if on_stain and shown_warp(section, mirror.display) else None
        shapes = read_shapes(layer, plane_transform(section, to_grid)["affine"], warped_by)
        drawing = Drawing(layer.name, shapes, on_stain)
        mirror.study.update(section, "draw", drawings=(*section.drawings, drawing))
        mirror.bind(layer, (section, DrawingPart, drawing.key))


def use_drawing(mirror: Mirror, section: Section, key: str, role: Any) -> None:
    """Let a section's ``"truth"`` or ``"mask"`` follow one of its drawings."""
    roles = (role if d.key == key else None if d.role == role else d.role for d in section.drawings)
    drawings = tuple(replace(d, role=r) for d, r in zip(section.drawings, roles, strict=True))
    titles = {part: title for part, title in section.titles.items() if part != role}
    mirror.study.update(section, f"set the {role}", drawings=drawings, titles=titles)


def _adopt_result(mirror: Mirror, layer: Labels) -> None:
    study, result = mirror.study, layer.metadata[RESULT_KEY]
    section = section_of_result(result, study.sections) or _likely_section(mirror, layer)
    with study.step("add a result"):
        if section is None:
            section = study.add_section(result)
        else:
            study.add_result(result, section)
        run = section.require_run()
        name = "" if layer.name == result_name(section.name) else layer.name
        painted = None if np.array_equal(layer.data, result.labels) else np.array(layer.data)
        study.update_run(section, replace(run, name=name, painted=painted))
    mirror.bind(layer, (section, RegionsPart, run.key))
    vars(mirror.display).update(section=section, view="Regions", selected=())


def _likely_section(mirror: Mirror, layer: Labels) -> Section | None:
    """Find the cube of a script's result that names no open section: it may be a plain layer."""
    result = layer.metadata[RESULT_KEY]
    source, grid = result.source, result.labels.shape
    for other in filter(holds_spectra, mirror.strangers()):
        if other.name == source.get("name") and [*as_cube(other).shape] == source.get("shape"):
            adopt_cube(mirror, other)
            return mirror.display.section
    if source.get("path") or OPENED_KEY in layer.metadata:
        return None
    # A result of an array, or of a preprocessed cube, is meant for the section that it fits.
    fitting = (s for s in (mirror.display.section, *mirror.study.sections) if s and s.cube)
    return next((section for section in fitting if section.shape == grid), None)


def _lies_on(layer: Layer, section: Section) -> bool:
    if layer.data.shape != section.shape:
        return False
    own, ndim = layer_to_world(layer, list(range(layer.ndim))), layer.ndim
    return np.allclose(own, np.eye(ndim + 1)) or np.allclose(own, section.geometry.to_world(ndim))


def _image_at(mirror: Mirror, point: np.ndarray) -> tuple[Section, bool]:
    """Return the section at a place in the viewer, and whether its stain is on show there."""
    for section in mirror.study.sections:
        layer = mirror.layer_of(section, "warped stain") or mirror.layer_of(section, "stain")
        if layer is not None and layer.visible and section.stain is not None:
            index = np.asarray(layer.world_to_data(point))
            if ((index >= -0.5) & (index <= section.stain.shape)).all():
                return section, True
    away = [np.abs(point - point.clip(*grid_bounds(s))).sum() for s in mirror.study.sections]
    return mirror.study.sections[int(np.argmin(away))], False
