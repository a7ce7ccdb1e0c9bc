"""Bring cubes to one axis: several sections to each other, or one to a saved result.

Centroided files are matched by their ions, tables by their peaks, and profiles by the shape of
their mean spectra. No section is the reference: all move to the median of their calibrations.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from napari_onmf.core.axis import nearest
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, note
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe, check_recipe
from napari_onmf.core.representation import is_sampled
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.sampling import finite_mean
from napari_onmf.core.source import Block, SpectraSource
from napari_onmf.spectra.axis_alignment.axes import (
    common_axis,
    consensus_axis,
    match_axis,
    resampling,
    same_axis,
)
from napari_onmf.spectra.recalibration.correction import (
    correct_masses,
    ions_of,
    profile_sample,
    without_drift,
)
from napari_onmf.spectra.recalibration.profile_drift import (
    ProfileGrid,
    consensus_spectrum,
    find_offset,
)

_RANGE_SLACK = 0.05  # a file's outermost peaks lie a little inside the range that was measured
_MEDIAN = "the median of the sections"


class _Resampled(SpectraSource):
    """Another source times a sparse (its channels, new channels) matrix."""

    def __init__(self, source: SpectraSource, matrix: sparse.csr_array) -> None:
        self._source = source
        self._matrix = matrix.astype(np.float32)
        self.shape = (source.shape[0], matrix.shape[1])
        self.dtype = np.result_type(source.dtype, np.float32)
        self.is_sparse = source.is_sparse
        self.files = source.files

    def read(self, start: int, stop: int) -> Block:
        return self._source.read(start, stop) @ self._matrix

    def block_edges(self) -> list[int]:
        return self._source.block_edges()

    def identity(self) -> Hashable | None:
        inner, matrix = self._source.identity(), self._matrix
        return inner and (
            inner,
            *(a.tobytes() for a in (matrix.data, matrix.indices, matrix.indptr)),
        )


def align_sections(
    sections: Sequence[Cube], recipe: Recipe
) -> tuple[list[Cube], Recipe, list[list[Diagnostic]]]:
    """Return the sections on one axis, the recipe with their ions, and the notes on each.

    The axis is the same in any order of the sections.
    """
    check_recipe(recipe)
    _check_polarities(sections)
    cubes, recipe, offsets = _on_common_ions(sections, recipe)
    _check_axes([(cube.name, cube) for cube in cubes])
    corrects = recipe.mass_drift == "correct"
    if corrects and len(cubes) > 1:
        cubes = _on_consensus_spectrum(cubes, recipe)
        lists = [at for at, cube in enumerate(cubes) if _is_mass_list(cube)]
        reference = consensus_axis([cubes[at].axis for at in lists]) if lists else np.empty(0)
        for at in lists:
            cubes[at], offset = _recalibrated(cubes[at], reference)
            offsets[at] += offset
    # Of axes that are equally short the first is taken, so their order must be their own.
    order = sorted(range(len(cubes)), key=lambda at: cubes[at].axis.tolist())
    kind = _kind_of(cubes)
    axis, matrices = common_axis([cubes[at].axis for at in order], kind, corrects and kind == "m/z")
    for at, matrix in zip(order, matrices, strict=True):
        cubes[at] = _on_axis(cubes[at], axis, matrix)
    pairs = zip(cubes, offsets, strict=True)
    return cubes, recipe, [_describe_offset(cube, offset, _MEDIAN) for cube, offset in pairs]


def align_to(
    result: Segmentation, cube: Cube
) -> tuple[Cube, sparse.csr_array | None, list[Diagnostic]]:
    """Bring a preprocessed cube to the channels that it shares with a result.

    Returns the cube, the matrix that takes the result's spectra there (or None), and notes.
    """
    _check_polarities([result, cube])
    _check_axes([("the result", result), (cube.name, cube)])
    corrects, offset = _recalibrates(result), 0.0
    if corrects and _is_mass_list(cube):
        cube, offset = _recalibrated(cube, np.sort(result.axis))
    axis, matrices = common_axis([result.axis, cube.axis], _kind_of([result, cube]), corrects)
    notes = _describe_offset(cube, offset, "the saved result")
    return _on_axis(cube, axis, matrices[1]), matrices[0], notes


def on_axis_of(result: Segmentation, cube: Cube) -> Cube:
    """Return a preprocessed cube that had a part in a result on exactly the result's channels."""
    if same_axis(cube.axis, result.axis):
        return _on_axis(cube, result.axis, None)
    matrix = resampling(cube.axis, result.axis, result.axis_kind, _recalibrates(result))
    return _on_axis(cube, result.axis, matrix)


def as_measured(cube: Cube, recipe: Recipe | None, positions: np.ndarray) -> np.ndarray:
    """Return where a centroided file has the ions that a recipe lists in another calibration.

    Any other position is returned as it is, and an ion that the file lacks is NaN.
    """
    ions = ions_of(cube, recipe) if recipe is not None and recipe.ions else None
    if recipe is None or ions is None or same_axis(listed := np.array(recipe.ions), ions.axis):
        return positions
    found, own = match_axis(ions.axis, listed, ions.jitter), np.full(len(listed), np.nan)
    own[found.partners[found.is_closest]] = ions.axis[found.is_closest]
    places = nearest(listed, positions)
    return np.where(listed[places] == positions, own[places], positions)


def calibrate(
    cube: Cube, recipe: Recipe, axis: np.ndarray, spectrum: np.ndarray, owner: str = "the result"
) -> Cube:
    """Lay profile spectra on the peaks of a spectrum from another run, which ``recipe`` made."""
    sample = profile_sample(cube) if _moves_profiles(recipe) else None
    drift = sample and find_offset(*sample, _interpolated(axis, spectrum, cube.axis))
    if drift is None:
        return cube
    fault = f"of '{cube.name}' lay up to {drift.extent:.2f} channels from those of {owner}"
    return without_drift(cube, drift, fault)


def _on_common_ions(
    cubes: Sequence[Cube], recipe: Recipe
) -> tuple[list[Cube], Recipe, list[float]]:
    """Bring centroided files to every ion of any of them, and return their offsets in ppm too.

    An ion that only one section has is kept, since it may be what sets that section apart.
    """
    found, n_pixels = {}, sum(cube.n_pixels for cube in cubes)
    for at, cube in enumerate(cubes):
        if (ions := ions_of(cube, recipe)) is not None:
            found[at] = ions
            if len(cubes) > 1:  # each table would be held twice: as found, and matched
                ions.source.keep_within(cube.n_pixels / (2 * n_pixels))
    if len(found) == len(cubes) and recipe.stray_peaks == "drop" and recipe.ions is None:
        axis = consensus_axis([i.axis for i in found.values()], [i.jitter for i in found.values()])
        low, high = max(cube.axis[0] for cube in cubes), min(cube.axis[-1] for cube in cubes)
        axis = axis[(axis >= low * (1 - _RANGE_SLACK)) & (axis <= high * (1 + _RANGE_SLACK))]
        recipe = replace(recipe, ions=tuple(axis.tolist()))
    moved, offsets = list(cubes), [0.0] * len(cubes)
    for at, ions in found.items():
        moved[at] = correct_masses(cubes[at], recipe)[0]
        if recipe.mass_drift == "correct" and not same_axis(ions.axis, moved[at].axis):
            offsets[at] = match_axis(ions.axis, moved[at].axis, ions.jitter).offset
    return moved, recipe, offsets


def _on_consensus_spectrum(cubes: list[Cube], recipe: Recipe) -> list[Cube]:
    means = [
        (cube.axis, finite_mean(sample[0]))
        for cube in cubes
        if _moves_profiles(recipe) and (sample := profile_sample(cube))
    ]
    if len(means) < 2:
        return cubes
    axis = min((own for own, _ in means), key=lambda own: (len(own), own.tolist()))
    grid = ProfileGrid.of(axis)
    spectra = [_interpolated(*pair, axis) for pair in means]
    if grid is None or (spectrum := consensus_spectrum(spectra, grid)) is None:
        return cubes
    return [calibrate(cube, recipe, axis, spectrum, _MEDIAN) for cube in cubes]


def _recalibrated(cube: Cube, reference: np.ndarray) -> tuple[Cube, float]:
    if same_axis(np.sort(cube.axis), reference):
        return cube, 0.0
    found = match_axis(cube.axis, reference)
    return (replace(cube, axis=found.positions) if found.offset else cube), found.offset


def _on_axis(cube: Cube, axis: np.ndarray, matrix: sparse.csr_array | None) -> Cube:
    if matrix is None:
        return cube if np.array_equal(cube.axis, axis) else replace(cube, axis=axis)
    told = f"{cube.name} was brought from {cube.n_channels} channels to {len(axis)} common ones."
    source, notes = _Resampled(cube.source, matrix), (*cube.notes, note("common_axis", told))
    return replace(cube, source=source, axis=axis, channel_names=cube.names_at(axis), notes=notes)


def _interpolated(axis: np.ndarray, spectrum: np.ndarray, to: np.ndarray) -> np.ndarray:
    order = np.argsort(axis)
    return np.interp(to, axis[order], spectrum[order])


def _is_mass_list(cube: Cube) -> bool:
    return cube.axis_kind == "m/z" and not is_sampled(np.sort(cube.axis), "m/z")


def _moves_profiles(recipe: Recipe) -> bool:
    return recipe.mass_drift == "correct" and recipe.reduction == "none" and recipe.ions is None


def _recalibrates(result: Segmentation) -> bool:
    return result.recipe.mass_drift == "correct" and result.axis_kind == "m/z"


def _kind_of(owners: Sequence[Cube | Segmentation]) -> str:
    return next((owner.axis_kind for owner in owners if owner.axis_kind != "channel"), "channel")


def _describe_offset(cube: Cube, offset: float, standard: str) -> list[Diagnostic]:
    side = "above" if offset > 0 else "below"
    told = f"The masses of '{cube.name}' lay {abs(offset):.3g} ppm {side} those of {standard}"
    return [note("mass_offset", f"{told}, and were matched allowing for that.")] if offset else []


def _check_polarities(owners: Sequence[Cube | Segmentation]) -> None:
    if len({owner.polarity for owner in owners} - {None}) > 1:
        raise InputError("Positive and negative ions cannot be matched. Give one polarity only.")


def _check_axes(named: Sequence[tuple[str, Cube | Segmentation]]) -> None:
    """Raise `InputError` if the axes differ in kind, or in channels that have only a name."""
    owners = [owner for _, owner in named]
    names = {tuple(owner.channel_names) for owner in owners if owner.axis_kind == "channel"} - {()}
    if len(names) > 1:
        listed = "; ".join(", ".join(each[:12]) for each in sorted(names))
        raise InputError(
            f"The channels differ in name or order ({listed}). Export the same ones, in one order."
        )
    kinds = {(owner.axis_kind, owner.axis_unit) for owner in owners if owner.axis_kind != "channel"}
    # Channels that are only numbered say nothing of where they lie.
    numbered = any(np.array_equal(owner.axis, np.arange(len(owner.axis))) for owner in owners)
    if len(kinds) > 1 or (numbered and not all(same_axis(o.axis, owners[0].axis) for o in owners)):
        axes = "; ".join(
            f"{name}: {len(owner.axis)} of {owner.axis_kind} {owner.axis_unit}".strip()
            for name, owner in named
        )
        raise InputError(
            f"The spectral axes cannot be matched ({axes}). Give cubes with the same channels, or "
            "files that say what their axis measures, as the column title 'm/z 741.53' does."
        )
