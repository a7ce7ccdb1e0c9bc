"""How many clusters the data support."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from napari_onmf import progress as reporting
from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.recipe import Recipe
from napari_onmf.errors import InputError
from napari_onmf.methods.auto.method import AUTO, features_of
from napari_onmf.methods.auto.start import best_start
from napari_onmf.methods.core.driver import run
from napari_onmf.numerics.threads import single_threaded_blas
from napari_onmf.pipeline.finish import number_by_size
from napari_onmf.pipeline.pixels import select_pixels
from napari_onmf.pipeline.problem import pose
from napari_onmf.pipeline.segment import N_CLUSTERS, RANDOM_STATE, SMOOTHING

# A cluster that halves the spread is beyond doubt. Capping its gain there keeps one strong split,
# such as tissue from glass, from hiding the finer ones.
_CLEAR_GAIN = np.log(2)
_LEAST_GAIN = 0.02
_LOOK_AHEAD = 2
_SEARCH_STARTS = 12
_STABILITY_PIXELS = 4096


@dataclass(frozen=True)
class ClusterSweep:
    """Segmentations over a range of K.

    Attributes
    ----------
    best : int
        The K with the highest criterion.
    table : pandas.DataFrame
        A row for each K: ``n_clusters``; ``criterion``, the gain in fit from the K-th cluster over
        that from the next ones; and ``stability``, the adjusted Rand index between clusters learnt
        from two halves of the image.
    labels : dict
        For each K, the label image that `segment` gives.
    """

    best: int
    table: pd.DataFrame
    labels: dict[int, np.ndarray]


def suggest_clusters(
    data: Any,
    candidates: Iterable[int] = range(2, 11),
    *,
    mask: Any = None,
    smoothing: float = 1.0,
    random_state: int = 0,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
    progress: reporting.Observer | None = None,
) -> ClusterSweep:
    """Run `auto` with several numbers of clusters, and find where more stop paying.

    `napari_onmf.suggest_clusters` describes the arguments, and opens those that are paths.
    """
    counts = sorted({N_CLUSTERS.check(count) for count in candidates})
    if not counts or counts[0] < 2:
        raise InputError("candidates must hold one or more numbers of clusters, each 2 or more.")
    smoothing, seed = SMOOTHING.check(smoothing), RANDOM_STATE.check(random_state)
    with reporting.observe(progress), single_threaded_blas():
        pixels = select_pixels(as_cube(data, channel_axis), recipe, mask)
        problem = pose(pixels, AUTO, counts[-1], smoothing, seed, exact=False)
        # The candidates share their features even where the cube cannot be cached, as with dask.
        problem.remember = partial(_remember_here, {}, problem.remember)
        points = features_of(problem)[1]
        rng = np.random.default_rng(seed)
        halves = _halves(pixels.mask, rng)
        spreads: dict[int, float] = {}
        labels, rows = {}, []
        outer = reporting.current_observer()
        for done, count in enumerate(counts):
            step = reporting.Progress(f"Trying {count} clusters", done, len(counts))
            with reporting.observe(outer and partial(_report_instead, outer, step)):
                own = replace(problem, n_clusters=count, rng=np.random.default_rng(seed))
                found = run(AUTO, own, AUTO.settings({})).labels
                labels[count] = pixels.to_image(number_by_size(found, count)[1])
                nearby = range(count - 1, count + _LOOK_AHEAD + 1)
                spreads |= {k: _spread(points, k, rng) for k in nearby if k not in spreads}
                gains = -np.diff(np.log([spreads[k] for k in nearby]))
                criterion = min(gains[0], _CLEAR_GAIN) / max(*gains[1:], _LEAST_GAIN)
                rows.append((count, criterion, _stability(points, halves, count, rng)))
    table = pd.DataFrame(rows, columns=["n_clusters", "criterion", "stability"])
    return ClusterSweep(counts[int(table["criterion"].argmax())], table, labels)


def _remember_here(held: dict, remember: Any, key: Any, compute: Any) -> Any:
    if key not in held:
        held[key] = remember(key, compute)
    return held[key]


def _report_instead(
    observer: reporting.Observer, step: reporting.Progress, inner: reporting.Progress
) -> None:
    observer(step)


def _spread(points: np.ndarray, n_clusters: int, rng: np.random.Generator) -> float:
    """Return the mean squared distance of a point from its cluster's centre."""
    start = best_start(points, n_clusters, _SEARCH_STARTS, rng)
    residuals = points - start.centres[start.gains(points).argmax(axis=1)]
    return max(float(np.einsum("ij,ij->", residuals, residuals, dtype=float)) / len(points), 1e-7)


def _halves(mask: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Split the pixels by small tiles, since denoised neighbours are not independent."""
    rows, cols = np.nonzero(mask)[-2:]
    side = 4 if len(rows) > 256 else 1
    first = (rows // side + cols // side) % 2 == 0
    halves = [np.flatnonzero(first), np.flatnonzero(~first)]
    if min(map(len, halves)) < len(rows) // 4:
        halves = np.array_split(rng.permutation(len(rows)), 2)
    return [rng.permutation(half)[:_STABILITY_PIXELS] for half in halves]


def _stability(
    points: np.ndarray, halves: list[np.ndarray], n_clusters: int, rng: np.random.Generator
) -> float:
    starts = [best_start(points[half], n_clusters, _SEARCH_STARTS, rng) for half in halves]
    both = points[np.concatenate(halves)]
    return float(adjusted_rand_score(*(start.gains(both).argmax(axis=1) for start in starts)))
