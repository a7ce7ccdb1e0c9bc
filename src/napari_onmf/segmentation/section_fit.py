"""How well each section fits the regions that it shares with others."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from napari_onmf.core.diagnostics import Diagnostic, Remedy, diagnostics_of, warning
from napari_onmf.core.results.segmentation import Segmentation, region_sizes
from napari_onmf.segmentation.batch_correction.gains import LogSpectra
from napari_onmf.segmentation.batch_correction.micro_clusters import MicroClusters
from napari_onmf.segmentation.diagnose import code_of

_UNLIKE, _APART, _SWALLOWED = "section_unlike", "section_apart", "section_swallowed"
_FAR = 0.5  # of the squared distance between neighbouring regions
_UNUSUAL = 7.0  # times that of the other sections
_MUCH = 0.15  # of a section
_OWN_REGION, _MOSTLY, _NEARLY_ALL = 0.9, 0.8, 0.9


def fits_badly(notes: Iterable[str]) -> str:
    """Return the warning among a result's diagnostics that its section fits badly, or nothing."""
    return next(filter(describes_fit, diagnostics_of(notes)), "")


def describes_fit(diagnostic: Diagnostic) -> bool:
    """Return whether a diagnostic is one of those that `with_fit` works out."""
    return code_of(diagnostic) in (_UNLIKE, _APART, _SWALLOWED)


def with_fit(results: Sequence[Segmentation], micro: MicroClusters | None) -> list[Segmentation]:
    """Return the results of sections that share their regions, each warned if it fits badly.

    Parameters
    ----------
    results : sequence of Segmentation
        One for each section.
    micro : MicroClusters or None
        Those of the sections. Without them, tissue that had no region is taken to have none still.
    """
    areas = np.array([region_sizes(result) for result in results])
    shares = areas / areas.sum(axis=1, keepdims=True).clip(1)
    alone = np.sum(shares * (shares > _OWN_REGION * shares.sum(axis=0)), axis=1)
    can_tell = len(results) > 1 and np.count_nonzero(areas.any(axis=0)) > 1
    unlike, varied = np.zeros(len(results)), np.ones(len(results), bool)
    if can_tell and micro is not None:
        unlike, varied = _measure(results, micro, areas.sum(axis=0) > 0)
    fitted = []
    for at, result in enumerate(results):
        name, largest = result.source.get("name"), shares[at].max()
        found = [each for each in result.diagnostics if code_of(each) == _UNLIKE and not micro]
        is_varied = varied[at] if micro else _SWALLOWED in map(code_of, result.diagnostics)
        if not can_tell:
            found = []
        elif unlike[at] >= _MUCH:
            found = [_warn(_UNLIKE, name, f"about {unlike[at]:.0%} of it is unlike any of them")]
        elif alone[at] >= _MOSTLY and (result.gains is None or largest >= _MOSTLY):
            # After a batch correction, several regions of its own are another tissue.
            reason = f"{alone[at]:.0%} of it lies in regions that the others hardly have"
            found = [_warn(_APART, name, reason)]
        elif largest >= _NEARLY_ALL and is_varied:
            reason = f"{largest:.0%} of it is one region, though it varies as much as the others"
            found = [_warn(_SWALLOWED, name, reason, result.n_clusters + 1)]
        kept = [each for each in result.diagnostics if not describes_fit(each)]
        fitted.append(replace(result, notes=[*found, *kept]))
    return fitted


def _warn(code: str, name: str | None, reason: str, n_clusters: int | None = None) -> Diagnostic:
    message = (
        f"'{name}' fits the shared regions badly: {reason}. Check its mask and its quality, or "
        "ask for more regions."
    )
    remedy = n_clusters and Remedy("Add a region", {"n_clusters": n_clusters})
    return warning(code, message, remedy=remedy or None)


def _measure(
    results: Sequence[Segmentation], micro: MicroClusters, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each section's share that is unlike every region, and whether it has anatomy."""
    if results[0].gains is not None:
        gains = np.array([result.gains for result in results])
        micro = replace(micro, spectra=(micro.spectra / gains[:, None]).astype(np.float32))
    count, shares = len(results), micro.shares
    logs = LogSpectra(micro, np.zeros(count, int))
    regions = logs.locate(results[0].compared_spectra[present])[0]
    apart = np.median(np.sort(logs.distances(regions, regions), axis=1)[:, 1])
    off = np.array([logs.distances(points, regions).min(axis=1) for points in logs.points])
    usual = np.sum(off * shares, axis=1)
    centred = logs.points - np.einsum("sm,smj->sj", shares, logs.points)[:, None]
    spreads = np.einsum("sm,smj,j->s", shares, centred**2, logs.weights)
    unlike, varied = np.zeros(count), np.zeros(count, bool)
    for at in range(count):
        limit = max(_FAR * apart, _UNUSUAL * np.median(np.delete(usual, at)))
        unlike[at] = shares[at] @ (off[at] > limit)
        varied[at] = spreads[at] > max(_FAR * np.delete(spreads, at).max(), _FAR * apart / 4)
    return unlike, varied
