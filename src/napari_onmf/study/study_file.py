"""The ``.onmf-study`` file. docs/study.md describes its members."""

import inspect
import os
import re
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, get_args

import numpy as np

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.atomic import refuse_inputs
from napari_onmf.core.axis import AxisKind, Polarity
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import warning
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.archive import ArchiveFormat
from napari_onmf.core.results.result_file import pack_result, unpack_result
from napari_onmf.core.results.segmentation import Segmentation, fields_of
from napari_onmf.core.source import TableSource, to_dense
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.stain import Stain, as_stain
from napari_onmf.io.cubes.read import read_cube
from napari_onmf.study.drawing import SHAPE_KINDS, Drawing, Shape
from napari_onmf.study.links import LINKED_PARTS, FileLink
from napari_onmf.study.outline import Fork, Outline
from napari_onmf.study.section import Landmarks, Run, Section

STUDY_FILE = ArchiveFormat("study", version=2, remedy="open its cubes and results one by one")

EMBEDDED_BYTES = 2**29
"""A cube or a stain that came from no file is stored in the study, up to this size."""

_MOST_PIXELS = 2**28  # of a grid, which a section without arrays could claim at no cost
_DESIGN = ("group", "batch", "subject")
_ANNOTATIONS = ("truth", "hints")
_CUBE_FIELDS = (
    "axis_kind", "axis_unit", "notes", "channel_names", "polarity", "stated_modality", "centroided",
)  # fmt: skip
_READ_OPTIONS = {*inspect.signature(read_cube).parameters, "scene"} - {"path", "ask"}

ReadArray = Callable[[str], np.ndarray]


@dataclass
class Contents:
    """What a study file holds. Once read, every linked file is among a section's ``missing``.

    Only a recovery copy has an ``origin``: the ``path`` and ``signature`` of the study's file.
    """

    sections: list[Section]
    recipe: Recipe
    settings: dict[str, Any]
    view: dict[str, Any]
    choices: dict[str, Any]
    origin: dict[str, str] = field(default_factory=dict)


def write_study(
    contents: Contents, path: Path, last_look: Callable[[Path], None] | None = None
) -> list[str]:
    """Write a study, whole or not at all, and return notes on anything that it cannot hold."""
    arrays: dict[str, np.ndarray] = {}
    notes: list[str] = []
    records, folder = [], Path(os.path.abspath(path)).parent
    for number, section in enumerate(contents.sections):
        opened = (section.cube, section.stain, section.truth)
        files = [file for part in opened if part is not None for file in part.files]
        refuse_inputs(path, files, f"the section {section.name}")
        record, own = _pack(section, folder)
        records.append(record)
        arrays |= {f"{number}/{name}": array for name, array in own.items()}
        for part in LINKED_PARTS:
            if getattr(section, part) is not None and record[part].get("path") == "":
                message = (
                    f"The {part} of '{section.name}' came from no file and is too large to store, "
                    "so the study will ask for it."
                )
                notes.append(warning("not_stored", message))
    shared = {"recipe": contents.recipe.to_dict(), "settings": contents.settings}
    chosen = {k: _pack_link(v, folder) for k, v in contents.choices.items() if type(v) is FileLink}
    shared |= {"choices": {k: v for k, v in contents.choices.items() if k not in chosen}}
    shared |= {"chosen_files": chosen, "view": contents.view, "origin": contents.origin}
    unpack = partial(_unpack_study, folder=folder)
    STUDY_FILE.write(path, {**shared, "sections": records}, arrays, unpack, last_look)
    return notes


def read_study(path: Path) -> Contents:
    """Read a study without opening any other file, or raise `InputError`."""
    with STUDY_FILE.reading(path) as (record, read_array):
        return _unpack_study(record, read_array, Path(os.path.abspath(path)).parent)


def _unpack_study(record: dict[str, Any], read_array: ReadArray, folder: Path) -> Contents:
    if record["version"] == 1:
        record = _from_version_1(record)
    sections = []
    for number, entry in enumerate(_typed(record["sections"], list)):
        try:
            sections.append(_unpack(entry, _within(read_array, str(number)), folder))
        except ValueError as error:
            raise ValueError(f"in the section {entry['name']!r}, {error}") from error
    if len({section.name for section in sections}) < len(sections):
        raise ValueError("two sections have one name")
    _check_groups(sections)
    settings, view, choices, origin = (
        _typed(record[name], dict) for name in ("settings", "view", "choices", "origin")
    )
    _texts(list(origin.values()))
    choices |= {key: _unpack_link(link, folder) for key, link in record["chosen_files"].items()}
    if view.get("normalized") is True:  # format 1 had a tick box for this
        choices = {"normalization": "preprocessed", **choices}
    return Contents(sections, Recipe.from_dict(record["recipe"]), settings, view, choices, origin)


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """Version 1 knew a file by its name and size alone, and had no choices."""
    for section in record["sections"]:
        for link in filter(None, (section[part] for part in LINKED_PARTS)):
            link |= {"fingerprint": "", "runs": link.get("runs", [])}
    return {"choices": {}, "chosen_files": {}, "origin": {}} | record


def _pack(section: Section, folder: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    arrays: dict[str, np.ndarray] = {}
    record: dict[str, Any] = {
        "name": section.name,
        "shape": section.shape,
        "geometry": section.geometry.to_dict(),
        "titles": dict(section.titles),
        "polarity": section.polarity,
        **{name: getattr(section, name) for name in _DESIGN},
        "mask": section.mask is not None,
        "alignment": section.alignment and section.alignment.to_dict(),
        "landmarks": section.landmarks and [points.tolist() for points in section.landmarks],
        "drawings": [_pack_drawing(drawing) for drawing in section.drawings],
        "images": list(section.images),
        "runs": [],
    }
    for part, embed in ("cube", _embed_cube), ("stain", _embed_stain):
        opened, link = getattr(section, part), section.link(part)
        record[part] = link and _pack_link(link, folder)
        if opened is not None and opened.path is None:
            record[part] = embed(opened, arrays) or record[part]
    if section.mask is not None:
        arrays["mask"] = section.mask
    for part in _ANNOTATIONS:
        known = getattr(section, part)
        record[part] = known and {
            "names": known.names,
            "colors": known.colors,
            "notes": known.notes,
        }
        arrays |= {} if known is None else {part: known.labels}
    arrays |= {f"images/{number}": image for number, image in enumerate(section.images.values())}
    for number, run in enumerate(section.runs):
        result, own = pack_result(fields_of(run.result))
        own |= {} if run.painted is None else {"painted": run.painted}
        arrays |= {f"runs/{number}/{name}": array for name, array in own.items()}
        fields = {"name": run.name, "kept": run.kept, "group": run.group}
        fields["locked"] = sorted(run.locked)
        fields["tree"] = run.tree and _pack_outline(run.tree)
        record["runs"].append({**fields, "painted": run.painted is not None, "result": result})
    return record, arrays


def _pack_link(link: FileLink, folder: Path) -> dict[str, Any]:
    stored = asdict(replace(link, relative=link.seen_from(folder)))
    del stored["base"]
    return stored


def _embed_cube(cube: Cube, arrays: dict[str, np.ndarray]) -> dict[str, Any] | None:
    if cube.n_pixels * cube.n_channels * cube.source.dtype.itemsize > EMBEDDED_BYTES:
        return None
    spectra = np.concatenate([to_dense(block) for _, block in cube.source.blocks()])
    arrays |= {"cube/spectra": spectra, "cube/mask": cube.mask, "cube/axis": cube.axis}
    return {"embedded": {name: getattr(cube, name) for name in _CUBE_FIELDS}}


def _embed_stain(stain: Stain, arrays: dict[str, np.ndarray]) -> dict[str, Any] | None:
    picture = stain.levels[0]
    if np.prod(picture.shape, dtype=float) * picture.dtype.itemsize > EMBEDDED_BYTES:
        return None
    arrays["stain"] = np.asarray(picture)
    return {"embedded": {"pixel_size": stain.pixel_size}}


def _pack_drawing(drawing: Drawing) -> dict[str, Any]:
    shapes = [shape._asdict() | {"points": shape.points.tolist()} for shape in drawing.shapes]
    return {name: getattr(drawing, name) for name in ("name", "on_stain", "role")} | {
        "shapes": shapes
    }


def _pack_outline(outline: Outline) -> dict[str, Any]:
    forks = [[node, *fork.children, *fork[1:]] for node, fork in outline.forks.items()]
    names = "levels", "leaves", "names", "colors", "batches"
    return {name: getattr(outline, name) for name in names} | {"forks": forks}


def _unpack(record: dict[str, Any], read_array: ReadArray, folder: Path) -> Section:
    shape, name = _sizes(record["shape"]), _typed(record["name"], str)
    if len(shape) not in (2, 3) or np.prod(shape, dtype=float) > _MOST_PIXELS:
        raise ValueError(f"a section has the shape {shape}")
    geometry = Geometry.from_dict(record["geometry"])
    to_world = geometry.to_world(len(shape))
    if not np.isfinite(to_world).all() or not np.linalg.det(to_world):
        raise ValueError("a section has no place in the viewer")

    def on_grid(member: str, kinds: str) -> np.ndarray:
        image = read_array(member)
        if image.shape != shape or image.dtype.kind not in kinds:
            raise ValueError(f"{member} does not fit the grid of '{name}'")
        if image.dtype.kind == "i" and image.min() < 0:
            raise ValueError(f"{member} holds negative labels")
        return image

    fields: dict[str, Any] = {"missing": {}}
    fields |= {name: _typed(record.get(name, ""), str) for name in _DESIGN}
    fields["polarity"] = record.get("polarity")
    if fields["polarity"] not in (None, *get_args(Polarity)):
        raise ValueError("the polarity is unknown")
    for part, unpack in ("cube", _unpack_cube), ("stain", _unpack_stain):
        if record[part] is not None and "embedded" in record[part]:
            fields[part] = unpack(record[part]["embedded"], read_array)
        elif record[part] is not None:
            fields["missing"][part] = _unpack_link(record[part], folder)
    if "cube" in fields:
        fields["cube"] = replace(fields["cube"], mask=on_grid("cube/mask", "b"))
    elif "cube" in fields["missing"] and fields["missing"]["cube"].shape[:-1] != shape:
        raise ValueError(f"the cube does not fit the grid of '{name}'")
    for part in _ANNOTATIONS:
        if (known := record.get(part)) is not None:
            names = {_typed(k, int): _typed(text, str) for k, text in known["names"].items()}
            colors = {_typed(k, int): _color(color) for k, color in known["colors"].items()}
            fields[part] = Annotation(on_grid(part, "iu"), names, colors, _texts(known["notes"]))
    if "hints" in fields and fields["hints"].labels.dtype != np.uint8:
        raise ValueError("the strokes are not numbered up to 255")
    runs = []
    for number, run in enumerate(record["runs"]):
        result = Segmentation(**unpack_result(run["result"], _within(read_array, f"runs/{number}")))
        painted = on_grid(f"runs/{number}/painted", "iu") if run["painted"] else None
        if result.labels.shape != shape:
            raise ValueError(f"a result does not fit the grid of '{name}'")
        title, group = _texts([run["name"], run["group"]])
        tree = _unpack_outline(run["tree"], result) if run.get("tree") else None
        locked = frozenset(_typed(number, int) for number in run.get("locked", ()))
        if not locked <= set(range(1, result.n_clusters + 1)):
            raise ValueError("a region that does not exist is locked")
        runs.append(Run(result, title, bool(run["kept"]), painted, group, tree=tree, locked=locked))
    titles = _typed(record["titles"], dict)
    return Section(
        name=name,
        shape=shape,
        geometry=geometry,
        mask=on_grid("mask", "b") if record["mask"] else None,
        alignment=_unpack_alignment(record["alignment"]) if record["alignment"] else None,
        landmarks=Landmarks(*map(_points, record["landmarks"])) if record["landmarks"] else None,
        drawings=tuple(map(_unpack_drawing, record["drawings"])),
        runs=tuple(runs),
        images={t: on_grid(f"images/{k}", "f") for k, t in enumerate(_texts(record["images"]))},
        titles=dict(zip(_texts(list(titles)), _texts(list(titles.values())), strict=True)),
        **fields,
    )


def _unpack_cube(record: dict[str, Any], read_array: ReadArray) -> Cube:
    spectra, mask, axis = (read_array(f"cube/{name}") for name in ("spectra", "mask", "axis"))
    if spectra.ndim != 2 or record["axis_kind"] not in get_args(AxisKind):
        raise ValueError("a stored cube is not a table of spectra")
    return Cube(
        TableSource(spectra),
        mask,
        axis.astype(float),
        record["axis_kind"],
        _typed(record["axis_unit"], str),
        notes=_texts(record["notes"]),
        channel_names=_texts(record["channel_names"]),
        polarity=record["polarity"],
        stated_modality=record.get("stated_modality"),
        centroided=_typed(record.get("centroided", False), bool),
    )


def _unpack_stain(record: dict[str, Any], read_array: ReadArray) -> Stain:
    size = record["pixel_size"]
    return as_stain(Stain([read_array("stain")], size and (float(size[0]), float(size[1]))))


def _unpack_link(record: dict[str, Any], folder: Path) -> FileLink:
    path, relative, fingerprint = _texts([record[k] for k in ("path", "relative", "fingerprint")])
    options = _typed(record["options"], dict)
    plain = all(isinstance(value, str | int | float) for value in options.values())
    if not plain or options.keys() - _READ_OPTIONS or "\0" in path + relative:
        raise ValueError("a file is named in a way that cannot be opened")
    size = _typed(record["size"], int | None)
    runs = tuple((_typed(a, int), _typed(b, int)) for a, b in record["runs"])
    return FileLink(
        path, _sizes(record["shape"]), size, options, relative, runs, fingerprint, str(folder)
    )


def _unpack_alignment(record: dict[str, Any]) -> Alignment:
    alignment = Alignment.from_dict(record)
    _texts([*alignment.notes, alignment.error_unit, alignment.stain or ""])
    for number in (*alignment.errors, alignment.dice or 0):
        _typed(number, int | float)
    return alignment


def _unpack_drawing(record: dict[str, Any]) -> Drawing:
    shapes = []
    for entry in record["shapes"]:
        kind, points = entry["kind"], _points(entry["points"])
        boxed = kind in ("rectangle", "ellipse")
        if kind not in SHAPE_KINDS or len(points) < 2 or (boxed and len(points) != 4):
            raise ValueError("a drawn shape is malformed")
        shapes.append(Shape(kind, points, _typed(entry["name"], str), _color(entry["color"])))
    if record["role"] not in ("truth", "mask", None):
        raise ValueError("a drawing has an unknown role")
    name = _typed(record["name"], str)
    return Drawing(name, tuple(shapes), bool(record["on_stain"]), record["role"])


def _unpack_outline(record: dict[str, Any], result: Segmentation) -> Outline:
    forks, unsplit = {}, {0}
    for place, (node, *children, support, marker) in enumerate(record["forks"], 1):
        if children != [2 * place - 1, 2 * place] or marker not in range(len(result.axis)):
            raise ValueError("a split of a tree is malformed")
        unsplit.remove(node)
        unsplit.update(children)
        forks[node] = Fork((2 * place - 1, 2 * place), _typed(support, float), _typed(marker, int))
    outline = Outline(
        forks,
        _sizes(record["levels"]),
        tuple(_typed(node, int) for node in record["leaves"]),
        {_typed(node, int): _typed(name, str) for node, name in record["names"].items()},
        {_typed(node, int): _color(color) for node, color in record["colors"].items()},
        batches=_texts(record.get("batches", [])),
    )
    if outline.numbers(0) != list(range(1, result.n_clusters + 1)):
        raise ValueError("a tree does not fit its regions")
    return outline


def _check_groups(sections: list[Section]) -> None:
    shapes: dict[str, tuple[int, ...]] = {}
    for run in (run for section in sections for run in section.runs):
        if shapes.setdefault(run.group, run.result.spectra.shape) != run.result.spectra.shape:
            raise ValueError("sections that share their regions have different ones")


def _within(read_array: ReadArray, folder: str) -> ReadArray:
    return lambda name: read_array(f"{folder}/{name}")


def _typed(value: Any, kind: Any) -> Any:
    if not isinstance(value, kind):
        raise ValueError(f"{value!r:.40} is a {type(value).__name__} where none belongs")
    return value


def _texts(values: Any) -> tuple[str, ...]:
    return tuple(_typed(text, str) for text in _typed(values, list))


def _sizes(values: Any) -> tuple[int, ...]:
    if any(_typed(size, int) < 1 for size in values):
        raise ValueError("a shape is empty")
    return tuple(values)


def _color(text: Any) -> str:
    if not re.fullmatch(r"#[0-9a-fA-F]{6}", text):
        raise ValueError("a colour is not of the form #rrggbb")
    return text


def _points(values: Any) -> np.ndarray:
    points = np.array(values, float).reshape(len(values), 2)
    if not np.isfinite(points).all():
        raise ValueError("a point is not finite")
    return points
