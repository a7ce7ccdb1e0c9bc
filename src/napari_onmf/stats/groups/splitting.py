"""Cut a tissue microarray into its cores, and name them by their rows and columns."""

from dataclasses import replace
from string import ascii_uppercase
from typing import Any

import numpy as np
from scipy import ndimage

from napari_onmf.core.convert import as_label_image
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, diagnostics_of, note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.io.inputs import open_cube, open_mask
from napari_onmf.methods.base import Parameter
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.tissue import detect_tissue
from napari_onmf.spectra.excerpt import Excerpt, excerpt
from napari_onmf.stats.groups.array_grid import ArrayLayout, Place, fit_array

MIN_PIXELS = Parameter("min_pixels", int, None, "Smaller fragments are debris.", minimum=1)

_DEBRIS = 0.1  # of a typical fragment
_MOST_FRAGMENTS = 1000
_FULL_LINE = 4  # cores, beside which a line of one stands out
_UNCERTAIN, _MARKER = "core_uncertain", "marker_core"


def split_sections(
    data: Any, mask: Any = None, *, min_pixels: int | None = None, channel_axis: int | None = None
) -> list[Cube]:
    """Cut a tissue microarray, or several sections in one file, into its cores.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra. Nothing is copied.
    mask : array, path, Labels layer or Shapes layer, optional
        The tissue. By default, the pixels with a signal; or, if those are all connected, what
        `detect_tissue` finds.
    min_pixels : int, optional
        Smaller fragments are debris, and are left out. By default, a tenth of a typical one.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    list of Cube
        Row by row, each in its own place in the viewer. They are named by row and column, such
        as ``"array B3"``, and a core that is missing leaves a gap in the names. A cracked core is
        one section. A core's ``notes`` begin with a warning if its name is uncertain.

    Raises
    ------
    InputError
        If the tissue is all one piece.
    """
    cube = open_cube(data, channel_axis)
    mask = open_mask(mask, cube)
    least = MIN_PIXELS.check(min_pixels)
    if cube.mask.ndim != 2:
        raise InputError(f"'{cube.name}' is a 3D stack. Only a 2D image can be cut into sections.")
    if mask is not None:
        tissue = cube.mask & (as_label_image(mask, cube.mask.shape, cube.geometry) != 0)
    else:
        tissue = select_pixels(cube).mask
    fragments = _fragments(tissue, least)
    if len(fragments) < 2 and mask is None:  # the slide between them was measured too
        fragments = _fragments(tissue := detect_tissue(cube), least)
    layout = fit_array(fragments) if 2 <= len(fragments) <= _MOST_FRAGMENTS else None
    if layout is None:
        count = "1 piece" if len(fragments) == 1 else f"{len(fragments):,} pieces"
        raise InputError(
            f"The tissue of '{cube.name}' is in {count}, so it cannot be cut into 2 to "
            f"{_MOST_FRAGMENTS:,} sections. Give a mask with a gap between them, or another "
            "min_pixels."
        )
    shared = [*cube.notes, *_describe_layout(layout)]
    if lost := np.count_nonzero(tissue) - sum(map(len, fragments)):
        shared.append(note("debris", f"{lost:,} pixels in small specks belong to no section."))
    cores = []
    for place, pixels in sorted(layout.cores.items()):
        chosen = np.zeros_like(tissue)
        chosen[tuple(pixels.T)] = True
        core = excerpt(cube, chosen, f"{cube.name} {_name(place)}")
        cores.append(replace(core, notes=(*_describe_core(layout, place, core), *shared)))
    return cores


def naming_warnings(core: Cube) -> list[Diagnostic]:
    """Return the warnings that a core of `split_sections` may have another's name."""
    return [each for each in diagnostics_of(core.notes) if each.code in (_UNCERTAIN, _MARKER)]


def uncertain_name(core: Cube) -> Diagnostic | None:
    """Return the warning that the grid does not vouch for this core's own place, if it has one."""
    return next((each for each in naming_warnings(core) if each.code == _UNCERTAIN), None)


def on_core(image: np.ndarray, whole: Cube, core: Cube) -> np.ndarray:
    """Return a core's part of an image on the grid of the cube that it was cut from."""
    assert isinstance(core.source, Excerpt)
    rows = core.source.rows
    if isinstance(whole.source, Excerpt):  # both count in the file's pixels
        rows = np.searchsorted(whole.source.rows, rows)
    return core.to_image(image[whole.mask][rows])


def _fragments(tissue: np.ndarray, least: int | None) -> list[np.ndarray]:
    """Return the pixels of each part that is no debris. It may hang together by a corner."""
    parts = ndimage.label(tissue, np.ones((3, 3)))[0]
    sizes = np.bincount(parts.ravel())[1:]
    if least is None and len(sizes):
        least = max(int(_DEBRIS * np.median(sizes[parts[tissue] - 1])), 2)
    pixels = ndimage.value_indices(parts, ignore_value=0)
    return [np.column_stack(pixels[k + 1]) for k in np.flatnonzero(sizes >= (least or 1))]


def _describe_core(layout: ArrayLayout, place: Place, core: Cube) -> list[Diagnostic]:
    told, name = [], _name(place)
    if reason := layout.uncertain.get(place):
        text = f"The name of core {name} is uncertain: {reason}. Check it against the array's map."
        told.append(warning(_UNCERTAIN, text))
    if remark := layout.remarks.get(place):
        told.append(note("core_cut", f"Core {name} {remark}."))
    if (count := ndimage.label(core.mask, np.ones((3, 3)))[1]) > 1:
        told.append(note("core_cracked", f"Core {name} is in {count} fragments, taken as one."))
    return told


def _describe_layout(layout: ArrayLayout) -> list[Diagnostic]:
    told, places = [], np.array(list(layout.cores))
    for line, first, numbers in zip(("row", "column"), ("A", "1"), places.T, strict=True):
        counts = np.bincount(numbers)
        if counts[0] == 1 and np.median(counts) >= _FULL_LINE:
            text = (
                f"The array's {line} {first} holds one core. If that is a marker, which the "
                f"array's map does not count, every other core is named one {line} too far."
            )
            told.append(warning(_MARKER, text))
    if abs(layout.tilt) >= 1:
        told.append(note("array_tilt", f"The array is tilted by {abs(layout.tilt):.0f} degrees."))
    return told


def _name(place: Place) -> str:
    return f"{_letters(place[0])}{place[1] + 1}"


def _letters(row: int) -> str:
    return (_letters(row // 26 - 1) if row >= 26 else "") + ascii_uppercase[row % 26]
