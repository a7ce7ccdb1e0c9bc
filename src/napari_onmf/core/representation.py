"""Profile or centroid: whether neighbouring channels sample one peak, or each is a peak."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import numpy as np

from napari_onmf.core.modality import OPTICAL
from napari_onmf.core.peak_lists import PeakLists, PeakSource, sample_peaks
from napari_onmf.core.sampling import finite_mean, sample_spectra
from napari_onmf.core.source import Block

if TYPE_CHECKING:
    from napari_onmf.core.cube import Cube

Representation = Literal["profile", "centroid"]

_EVEN = 0.2  # by this share, a step of a sampled axis may differ from the next
_BELOW_ISOTOPES = 0.3  # Da: even steps of 1, 1/2 or 1/3 are isotopes in a list of peaks
_SMOOTH = 0.25  # the least correlation of neighbouring channels in a profile


def representation_of(cube: "Cube", sample: Callable[[], Block] | None = None) -> Representation:
    """Return `Cube.representation`. A caller that needs `sample_spectra` too can lend it."""
    source, findings = cube.source, cube.source.findings
    if cube.centroided:
        return "centroid"
    if isinstance(source, PeakSource) and not source.has_chosen_bins:
        if "representation" not in findings:
            findings["representation"] = representation_of_points(sample_peaks(source))
        return findings["representation"]
    found = representation_of_axis(
        cube.axis,
        cube.axis_kind,
        lambda: finite_mean(sample() if sample else sample_spectra(source)),
    )
    return "profile" if found == "profile" or cube.modality in OPTICAL else "centroid"


def representation_of_axis(
    axis: np.ndarray, kind: str, mean: Callable[[], np.ndarray]
) -> Representation:
    """Judge spectra on one axis. Optical bands are a profile, and so are masses in even steps.

    Steps of 1 may be nominal masses or the numbers of a list, so there the ``mean`` spectrum must
    be smooth too.
    """
    if kind in ("wavelength", "wavenumber"):
        return "profile"
    order = np.argsort(axis, kind="stable")
    if not is_sampled(axis[order], kind):
        return "centroid"
    counts = (np.diff(axis[order]) == 1).all()
    return "profile" if not counts or _is_smooth(mean()[order]) else "centroid"


def representation_of_points(sample: PeakLists) -> Representation:
    """Judge spectra that each have their own masses. Dense centroids may be even, not smooth."""
    links = even_steps(sample.mz, "m/z") & (np.diff(sample.mz) < _BELOW_ISOTOPES)
    return "profile" if links.sum() > len(links) / 2 and _is_smooth(sample.values) else "centroid"


def is_sampled(rising: np.ndarray, kind: str) -> bool:
    """Return whether an axis is mostly in even steps, as a profile's is."""
    links = even_steps(rising, kind)
    return bool(links.sum() > len(links) / 2)


def even_steps(rising: np.ndarray, kind: str) -> np.ndarray:
    """Say for each pair of neighbours whether they lie a step of a sampled axis apart.

    A profile has gaps where zeros, or bands, were left out.
    """
    steps = np.diff(rising)
    if len(steps) < 3:
        return np.zeros(len(steps), bool)
    alike = np.abs(np.diff(steps)) < _EVEN * steps[1:]
    even = np.append(alike, False) | np.append(False, alike)
    if alike.mean() > (0.8 if kind == "m/z" else 0.5):
        return even
    return even & (steps < _BELOW_ISOTOPES) & (kind in ("m/z", "channel"))


def profile_links(cube: "Cube") -> tuple[np.ndarray, np.ndarray]:
    """Return the order that sorts a cube's axis, and which neighbours in it can sample one peak."""
    order = np.argsort(cube.axis, kind="stable")
    return order, even_steps(cube.axis[order], cube.axis_kind) & (cube.representation == "profile")


def _is_smooth(values: np.ndarray) -> bool:
    heights = np.sqrt(np.abs(np.nan_to_num(values, posinf=0, neginf=0)))
    heights -= heights.mean()
    least = max(_SMOOTH, 2 / np.sqrt(len(heights)))  # a few channels are alike by chance
    return bool(heights[1:] @ heights[:-1] > least * (heights @ heights))
