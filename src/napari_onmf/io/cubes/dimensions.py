"""What a file of named arrays says about a cube's axes: their order, positions and names."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from napari_onmf.core.diagnostics import note
from napari_onmf.io.cubes.spectral_axis import SpectralAxis, axis_from_labels, names_an_axis
from napari_onmf.io.cubes.variable import Variable
from napari_onmf.io.limits import MAX_CHANNELS
from napari_onmf.io.units import finite_numbers, micrometres, names_a_pixel_size, stated_pixel_size

_SPATIAL = {
    "z": "z|planes?|slices?|depth",
    "y": "y|rows?|lines?|lat(itude)?|northing|(down|along)track|height",
    "x": "x|col(umn)?s?|samples?|lon(gitude)?|easting|a?crosstrack|width",
}
_SPATIAL_NAME = (
    r"(n|dim(ensionscale)?|pos(ition)?|map|stage|pixel|sample|scan(ner)?|motor|piezo)?({})"
    r"(pos(itions?)?|coord(inate)?s?|dim|index|[uµμm]m)?"
)
_NAMES = re.compile(
    r"((channel|band|element|isotope|ion|analyte|feature|marker)s?_?(names?|labels?)?|names)", re.I
)


def spatial_role(name: str) -> str | None:
    """Return "x", "y" or "z" if a dimension is named like one."""
    key = re.sub(r".*/|[\W_]", "", name.lower())
    roles = (r for r, words in _SPATIAL.items() if re.fullmatch(_SPATIAL_NAME.format(words), key))
    return next(roles, None)


def nearest_first(variables: Mapping[str, Variable], name: str) -> dict[str, Variable]:
    """Order arrays by their distance from one, since each scan in a file has axes of its own."""
    own = PurePosixPath(name).parents

    def distance(key: str) -> tuple[int, int]:
        other = PurePosixPath(key)
        return -sum(group in own for group in other.parents), len(other.name)

    order = sorted(variables, key=distance)
    return {key: variables[key] for key in order}


def with_declared_names(cube: Variable) -> Variable:
    """Name the dimensions by the attribute ``axes`` of NeXus, if nothing else does."""
    listed = cube.attributes.get("axes", ())
    names = re.split(r"[:, ]+", listed) if isinstance(listed, str) else np.ravel(listed).tolist()
    if any(cube.dimensions) or len(names) != len(cube.shape):
        return cube
    return replace(cube, dimensions=tuple(str(name).strip(".") for name in names))


def with_inferred_names(variables: Mapping[str, Variable], name: str, cube: Variable) -> Variable:
    """Name the dimensions after the vectors beside the cube, if x and y fit two of three."""
    group = name.rpartition("/")[0]
    lengths = {
        key.rpartition("/")[2]: found.shape[0]
        for key, found in variables.items()
        if key.rpartition("/")[0] == group and len(found.shape) == 1
    }
    placed = {spatial_role(key): key for key in lengths if lengths[key] in cube.shape}
    if any(cube.dimensions) or len(cube.shape) != 3 or not {"x", "y"} <= set(placed):
        return cube
    rest = list(cube.shape)
    names = ["", "", ""]
    for key in placed["y"], placed["x"]:
        if lengths[key] not in rest:
            return cube
        at = rest.index(lengths[key])
        names[at], rest[at] = key, 0
    size = max(rest)
    if cube.shape.count(size) > 1:
        return cube
    others = [key for key in lengths if lengths[key] == size and not spatial_role(key)]
    is_axis = len(others) == 1 and _is_monotonic(variables[f"{group}/{others[0]}".lstrip("/")])
    names[rest.index(size)] = others[0] if is_axis else "c"
    return replace(cube, dimensions=tuple(names))


def _is_monotonic(vector: Variable) -> bool:
    steps = np.diff(finite_numbers(vector.load("an axis")))
    return bool((steps > 0).all() or (steps < 0).all())


def stated_channel_axis(cube: Variable, axes: Mapping[int, SpectralAxis]) -> int | None:
    """Return the axis that the names of the dimensions, or a vector's length, mark as spectral."""
    named = [
        axis
        for axis, name in enumerate(cube.dimensions)
        if names_an_axis(name) and not _is_spatial(name, cube.dimensions)
    ]
    unplaced = [axis for axis, name in enumerate(cube.dimensions) if not _is_placed(name)]
    matching = [axis for axis, size in enumerate(cube.shape) if size in axes]
    third = [n for n, name in enumerate(cube.dimensions) if spatial_role(name) not in ("x", "y")]
    return next((found[0] for found in (named, matching, unplaced, third) if len(found) == 1), None)


def upright_order(cube: Variable, channel_axis: int, notes: list[str]) -> tuple[int, ...]:
    """Return the axes in the order that puts those named z, y and x as planes, rows, columns."""
    order = list(range(len(cube.shape)))
    if len(cube.dimensions) != len(order):
        return tuple(order)
    places = [axis for axis in order if axis != channel_axis]
    roles = {_role_among(cube.dimensions[axis], cube.dimensions): axis for axis in places}
    wanted = "zyx"[-len(places) :]
    unnamed = iter([axis for axis in places if axis not in map(roles.get, wanted)])
    for place, role in zip(places, wanted, strict=True):
        order[place] = roles[role] if role in roles else next(unnamed)
    first = order[places[0]]
    name = cube.dimensions[first]
    if len(places) == 3 and "z" not in roles and name and cube.shape[first] > 1:
        taken = f"The dimension '{name}' was taken for the planes of a stack."
        notes.append(note("planes_assumed", taken))
    return tuple(order)


def spectral_axes(variables: Mapping[str, Variable], cube: Variable) -> dict[int, SpectralAxis]:
    """Return the vectors and attributes that can be the spectral axis, by their length."""
    axes: dict[int, SpectralAxis] = {}
    for words, value in _candidates(variables, cube):
        values = finite_numbers(value)
        # Flags and widths repeat themselves, whatever they are called.
        if values.size in cube.shape and 2 * len(np.unique(values)) > values.size:
            axis = SpectralAxis.described(values, words)
            if values.size not in axes or axes[values.size].kind == "channel" != axis.kind:
                axes[values.size] = axis
    for name, labels in cube.attributes.items():
        is_text = isinstance(labels, list | np.ndarray) and np.ndim(labels[:1]) == 1
        if is_text and len(labels) in cube.shape and all(isinstance(t, str) for t in labels):
            is_dimension = name in cube.dimensions and not _is_placed(name)
            if is_dimension or _NAMES.fullmatch(name):
                known = axes.get(len(labels))
                spelt = axis_from_labels(list(labels), name)
                if known is None or (known.kind == "channel" and spelt):
                    known = spelt or SpectralAxis.numbered(len(labels))
                axes[len(labels)] = known.named(list(labels))
    return axes


def pixel_size(
    variables: Mapping[str, Variable], cube: Variable, spatial: Sequence[int], notes: list[str]
) -> tuple[float, ...] | None:
    """Return the micrometres between pixels along the ``spatial`` axes, in that order."""
    entries = dict(cube.attributes)
    for key, found in reversed(list(variables.items())):
        if names_a_pixel_size(name := key.rsplit("/", 1)[-1]) and math.prod(found.shape) <= 3:
            entries[name] = found.load(key)
            entries |= {f"{name}_unit": unit} if (unit := _unit_of(found)) else {}
    stored_order = np.argsort(np.argsort(spatial)).tolist()
    stated = stated_pixel_size(entries, stored_order)
    sizes = [size or _spacing(variables, cube, n) for size, n in zip(stated, spatial, strict=True)]
    return complete_pixel_size(sizes, notes)


def complete_pixel_size(
    sizes: Sequence[float | None], notes: list[str]
) -> tuple[float, ...] | None:
    """Return the sizes if those of rows and columns are known, assuming one for the planes."""
    *planes, height, width = sizes
    if not height or not width:
        return None
    if planes and not planes[0]:
        assumed = f"The file gives no distance between planes, so {width:g} µm was assumed."
        notes.append(note("plane_distance_assumed", assumed))
    return (*(size or width for size in planes), height, width)


def _spacing(variables: Mapping[str, Variable], cube: Variable, axis: int) -> float | None:
    if len(cube.spacing) == len(cube.shape):
        return cube.spacing[axis]
    name = cube.dimensions[axis] if axis < len(cube.dimensions) else None
    for key, vector in variables.items():
        if key.rsplit("/", 1)[-1] == name and vector.shape == (cube.shape[axis],):
            steps = np.diff(finite_numbers(vector.load(key)))
            if len(steps) and np.ptp(steps) <= 0.1 * abs(steps.mean()):
                unit = _unit_of(vector) or key.rpartition("_")[2]
                return micrometres(float(f"{abs(steps.mean()):.6g}"), unit)
    return None


def _candidates(variables: Mapping[str, Variable], cube: Variable) -> Iterator[tuple[str, Any]]:
    """Yield the words about each vector that may be the axis, and its values: likeliest first."""
    for key, vector in variables.items():
        name = key.rsplit("/", 1)[-1]
        size, unit = math.prod(vector.shape), _unit_of(vector)
        if size not in cube.shape or size not in vector.shape or size > MAX_CHANNELS:
            continue
        words = " ".join(str(vector.attributes.get(k, "")) for k in ("long_name", "standard_name"))
        is_coordinate = name in cube.dimensions and not _is_placed(name)
        like_axis = names_an_axis(name) or (is_coordinate and _only_unplaced(name, cube))
        if like_axis and not _is_spatial(key, variables) and " since " not in unit:
            yield f"{name} {words} {unit}", vector.load(key)
    for name, value in cube.attributes.items():
        if names_an_axis(name):
            units = (cube.attributes.get(f"{stem}_units") for stem in (name, name.rstrip("s")))
            yield f"{name} {next(filter(None, units), '')}", value


def _unit_of(vector: Variable) -> str:
    found = (value for key, value in vector.attributes.items() if key.lower() in ("unit", "units"))
    return str(next(found, ""))


def _is_placed(name: str) -> bool:
    return not name or spatial_role(name) is not None


def _only_unplaced(name: str, cube: Variable) -> bool:
    return all(other == name or _is_placed(other) for other in cube.dimensions)


def _role_among(name: str, others: Iterable[str]) -> str | None:
    return spatial_role(name) or (name[0].lower() if _is_spatial(name, others) else None)


def _is_spatial(name: str, others: Iterable[str]) -> bool:
    """Tell ``x_um``, and an ``x_axis`` with a ``y_axis``, from the x axis of a spectrum's plot."""
    own = re.sub(r".*/|[\W_]", "", name.lower())
    if re.fullmatch(r"[xyz](pos)?[uµμ]m|[yz](pos)?nm", own):
        return True
    twin = {"x": "y", "y": "x"}.get(own[:1])
    keys = (re.sub(r".*/|[\W_]", "", other.lower()) for other in others)
    return twin is not None and twin + own[1:] in keys
