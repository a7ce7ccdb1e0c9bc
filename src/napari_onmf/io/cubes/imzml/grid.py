"""Which of an imzML file's spectra make the cube, and where its pixels lie."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_onmf.core.axis import Polarity
from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry, as_tuples
from napari_onmf.io.cubes.dimensions import complete_pixel_size
from napari_onmf.io.cubes.imzml.index import Index
from napari_onmf.io.cubes.imzml.markup import POLARITIES, Header, length_unit
from napari_onmf.io.cubes.placement import Placement, place
from napari_onmf.io.cubes.scans import Wanted, choose_scans

_WIDEST_PIXEL = 500  # µm; a larger "pixel size" is an area


def lay_out(
    index: Index,
    usable: np.ndarray,
    wanted: Wanted,
    name: str,
    notes: list[str],
    content: Callable[[int], bytes],
) -> tuple[Placement, Geometry, Polarity | None]:
    """Place those of the ``usable`` spectra that are wanted. The grid is that of them all."""
    fields = {key: values[usable] for key, values in index.fields.items()}
    declared = {POLARITIES[t.accession] for t in index.header.terms if t.accession in POLARITIES}
    if len(declared) == 1 and np.isnan(fields["polarity"]).all():
        fields["polarity"][:] = float(declared.pop())
    kept, polarity = choose_scans(name, fields["polarity"], fields["level"], wanted, notes)
    precursors = fields["precursor"][kept]
    if (count := len(np.unique(precursors[precursors > 0].round(1)))) > 1:
        notes.append(
            note(
                "precursors_mixed",
                f"The spectra are fragments of {count:,} precursors, which were not told apart.",
            )
        )

    z = fields["z"]
    is_stack = len(np.unique(z[~np.isnan(z)])) > 1
    positions = np.column_stack([fields[axis] for axis in ("zyx" if is_stack else "yx")])
    bad = ~((np.abs(positions) < 2.0**53) & (positions == np.floor(positions))).all(axis=1)
    if bad.any():
        raise InputError(
            f"Spectrum {usable[bad.argmax()] + 1:,} of {name} has no position in whole pixels. "
            "Export the file again as imzML."
        )
    origin = positions.min(axis=0).astype(np.int64).tolist()
    indices, step = (positions - origin).astype(np.int64), None
    depths = fields["depth"] if np.isfinite(fields["depth"]).all() else None
    if is_stack:
        indices[:, 0], gap = _planes(indices[:, 0], notes)
        step = (gap, 1, 1) if gap > 1 else None
    elif depths is not None and _are_planes(depths[kept], indices[kept]):
        indices = np.column_stack([np.unique(depths, return_inverse=True)[1], indices])
        origin = [1, *origin]
    sizes = _pixel_size(index.header, notes)
    if indices.shape[1] == 3:
        sizes = (_plane_distance(indices[:, 0], depths, notes), *sizes)
    numbers, grid = usable[kept], indices.max(axis=0) + 1
    placement = place(name, indices[kept], grid, lambda at: content(numbers[at]))
    notes += placement.notes
    geometry = Geometry(complete_pixel_size(sizes, notes), as_tuples(origin), step)
    return replace(placement, order=numbers[placement.order]), geometry, polarity


def _planes(z: np.ndarray, notes: list[str]) -> tuple[np.ndarray, int]:
    """Return the plane of each z from 0, and their step. A lost section leaves an empty plane."""
    levels, ranks = np.unique(z, return_inverse=True)
    step = int(np.gcd.reduce(levels))
    if levels[-1] // step < 2 * len(levels):
        return z // step, step
    notes.append(
        note(
            "planes_uneven",
            f"The {len(levels)} values of z are uneven, and were counted as one plane each.",
        )
    )
    return ranks, 1


def _are_planes(depths: np.ndarray, pixels: np.ndarray) -> bool:
    """Return whether spectra that share a pixel are told apart by a few depths."""
    n_pixels = len(np.unique(pixels, axis=0))
    n_places = len(np.unique(np.column_stack([depths, pixels]), axis=0))
    return n_places > n_pixels and len(np.unique(depths)) * n_pixels <= 20 * n_places


def _plane_distance(
    planes: np.ndarray, depths: np.ndarray | None, notes: list[str]
) -> float | None:
    if depths is None:
        return None
    numbers, firsts = np.unique(planes, return_index=True)
    gaps = np.abs(np.diff(depths[firsts]) / np.diff(numbers))
    distance = float(f"{np.median(gaps):.6g}")
    if np.ptp(gaps) > 0.05 * distance:
        notes.append(
            note(
                "planes_uneven",
                f"The planes are unevenly spaced, and are shown {distance:g} µm apart.",
            )
        )
    return distance


def _pixel_size(header: Header, notes: list[str]) -> tuple[float | None, ...]:
    widths, heights = header.lengths("IMS:1000046"), header.lengths("IMS:1000047")
    if not widths and not heights:
        return None, None
    width, height = (widths or heights)[0], (heights or widths)[0]
    if len(set(widths)) > 1 or len(set(heights)) > 1:
        notes.append(
            note(
                "pixel_size_assumed",
                f"The file gives several pixel sizes. The first, {width:g} µm, was taken.",
            )
        )
    return (height, width) if heights else (_side(header, width, notes),) * 2


def _side(header: Header, value: float, notes: list[str]) -> float:
    """Return a pixel's width from a term that meant its area until 2017, and is still used so."""
    term = next(term for term in header.terms if term.accession == "IMS:1000046")
    root = math.sqrt(value * length_unit(term))
    extents, counts = header.lengths("IMS:1000044"), header.lengths("IMS:1000042")
    if extents and counts:
        misses = {abs(math.log(side * counts[0] / extents[0])): side for side in (root, value)}
        if min(misses) < math.log(2.1):  # the extent may run from centre to centre
            return misses[min(misses)]
    if "x" in term.name.replace("pixel", "") or math.isclose(root, value):
        return value
    is_area = value > _WIDEST_PIXEL or math.isclose(root, round(root, 2))
    side, other = (root, value) if is_area else (value, root)
    notes.append(
        note(
            "pixel_size_assumed",
            f"The file's 'pixel size' of {term.value} may be an area or a length. It was taken for "
            f"{'an area' if is_area else 'a length'}: pixels are {side:g} µm wide, not {other:g}.",
        )
    )
    return side
