"""Signs that the regions of a run, by whatever method, are not tissue."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.errors import InputError
from napari_onmf.methods.auto.edges import indicators
from napari_onmf.methods.auto.features import Features
from napari_onmf.methods.auto.regions import features_of, patterns_of
from napari_onmf.methods.base import Problem
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import pairs_apart, pool

_MOST_PAIRS = 2**17
_LEAST_SHARE = 0.05  # of the pixels, for a cluster to be worth a warning
_MOST_BORDERS = 16
_APART = 0.93  # the area under the ROC curve at which two clusters follow a quantity


def find_doubts(
    problem: Problem, labels: np.ndarray, totals: np.ndarray, low_counts: bool = True
) -> list[str]:
    """Return a note that starts with "Warning:" for each reason to distrust the regions.

    Parameters
    ----------
    problem : Problem
        The data.
    labels : numpy.ndarray
        Each pixel's cluster, from 0, in the order that the user will see.
    totals : numpy.ndarray
        Each pixel's total intensity.
    low_counts : bool
        That setting of `auto`, so that its reduction serves here too.

    Returns
    -------
    list of str
    """
    graph = problem.graph
    if graph is None or labels.min() == labels.max():
        return []
    progress.report("Checking the regions")
    patterns = patterns_of(problem, low_counts)
    if patterns.neighbours is None:
        return []
    try:
        features = features_of(problem, low_counts, even_lengths=True)
    except InputError:  # all spectra have one shape
        return [_follows_total("the clusters")]

    doubts = []
    set_aside = problem.resolved.get("gradual_share", 0.0)
    if _is_noise(features, labels, patterns.channels_per_pixel, set_aside):
        doubts.append(
            "Warning: these regions are no more coherent than noise would give, however smooth "
            "they look. Do not trust them. Check the mask, the range and the preprocessing"
            + ("." if "noise_share" in problem.resolved else ", or try the automatic method.")
        )
    lines = np.flatnonzero(graph.mask) // graph.mask.shape[-1]
    unsupported = list(_unsupported_borders(features.points, graph, labels))
    by_scan = [
        pair
        for pair in unsupported
        if _tells_apart(lines, labels, pair) and _spans_the_scan(graph, labels, pair)
    ]
    if (in_bands := _are_bands(labels, lines, graph)) or by_scan:
        doubts.append(
            f"Warning: {'the clusters' if in_bands else _named(by_scan)} follow the scan order, as "
            "they would if the instrument or the sample had changed during the run. Compare them "
            "with a stain."
        )
    by_total = [pair for pair in unsupported if _tells_apart(totals, labels, pair)]
    # In most scenes some two clusters differ in brightness, so it must concern much of the image.
    if np.isin(labels, by_total).mean() >= 0.5:
        doubts.append(_follows_total(_named(by_total)))
    return doubts


def _named(pairs: list[tuple[int, int]]) -> str:
    *others, last = (str(cluster + 1) for cluster in np.unique(pairs))
    return f"clusters {', '.join(others)} and {last}"


def _follows_total(clusters: str) -> str:
    return (
        f"Warning: {clusters} follow the total ion count, with no edge in the shape of the "
        "spectra between them. Uneven matrix or light would do that. Check the normalisation."
    )


def _is_noise(
    features: Features, labels: np.ndarray, channels_per_pixel: float, set_aside: float
) -> bool:
    """Return whether the clusters differ in what neighbours do not share, or miss what they do."""
    points, sizes = features.points, np.bincount(labels)
    centres = indicators(labels, len(sizes)).T @ points / sizes.clip(1)[:, None]
    between = (centres.T * sizes) @ centres / len(points)
    total, noise = features.total, features.chance * features.noise
    # The most coherent direction that a search finds in pure noise stays below this.
    limit = 1.04 + (8 + 4 * np.sqrt(channels_per_pixel)) / np.sqrt(len(points))
    if np.vdot(between, total) <= limit * np.vdot(between, noise):
        return True
    least = min(0.07 * (np.count_nonzero(sizes) - 1), 0.2) * (1 - set_aside)
    return bool(np.trace(between) < least * np.trace(total - noise))


def _unsupported_borders(
    points: np.ndarray, graph: PixelGraph, labels: np.ndarray
) -> Iterator[tuple[int, int]]:
    """Yield the pairs of large clusters that touch, with no edge in the spectra between them."""
    first, second = pairs_apart(graph, 3, _MOST_PAIRS)
    here, there = labels[first], labels[second]
    sizes = np.bincount(labels)
    count, large = len(sizes), sizes >= _LEAST_SHARE * len(labels)
    touching = np.bincount(here * count + there, minlength=count**2).reshape(count, count)
    touching = np.triu(touching + touching.T, 1) * np.outer(large, large)
    centres = indicators(labels, count).T @ points / sizes.clip(1)[:, None]
    longest = (divmod(int(at), count) for at in np.argsort(-touching, axis=None))
    pairs = [pair for pair in islice(longest, _MOST_BORDERS) if touching[pair] >= 16]
    if not pairs:
        return
    gaps = np.array([centres[one] - centres[other] for one, other in pairs])
    gaps /= np.sum(gaps**2, axis=1, keepdims=True).clip(1e-20)
    # On each of these images, the two clusters of its pair lie 1 apart.
    images = pool(graph, points @ gaps.T.astype(np.float32))
    for (one, other), image in zip(pairs, images.T, strict=True):
        steps = image[first] - image[second]
        across = np.append(
            steps[(here == one) & (there == other)], -steps[(here == other) & (there == one)]
        )
        within = [steps[(here == k) & (there == k)] for k in (one, other)]
        inside = max(part @ part / max(len(part), 1) for part in within)
        scatter = np.sqrt((image[labels == one].var() + image[labels == other].var()) / 2)
        # A cut through a smooth field is hardly steeper than the field is anywhere.
        gradual = across.mean() < 0.7 and np.mean(across**2) < 4 * inside
        if gradual or scatter > 0.7:
            yield one, other


def _tells_apart(values: np.ndarray, labels: np.ndarray, pair: tuple[int, int]) -> bool:
    """Return whether a threshold on ``values`` nearly parts two clusters."""
    one, other = (np.sort(values[labels == k]) for k in pair)
    below = sum(np.searchsorted(other, one, side).sum() for side in ("left", "right"))
    area = below / (2 * len(one) * len(other))
    return bool(max(area, 1 - area) >= _APART)


def _spans_the_scan(graph: PixelGraph, labels: np.ndarray, pair: tuple[int, int]) -> bool:
    """Return whether two clusters are too large, or their border too level, for a coincidence."""
    if np.isin(labels, pair).sum() >= max(0.35 * len(labels), 1000):
        return True
    below = labels[graph.forward[-2]]
    on_border = np.isin(labels, pair) & np.isin(below, pair) & (labels != below)
    rows, cols = np.nonzero(graph.mask)[-2:]
    if np.count_nonzero(on_border) < 16:
        return False
    width = cols[on_border].std()
    return bool(rows[on_border].std() < 0.4 * width and width > 0.5 * cols.std())


def _are_bands(labels: np.ndarray, lines: np.ndarray, graph: PixelGraph) -> bool:
    """Return whether nearly every scan line lies in one cluster, even if the bands have edges."""
    count = labels.max() + 1
    table = np.bincount(lines * count + labels, minlength=(lines[-1] + 1) * count)
    table = table.reshape(-1, count)
    largest = table.sum(axis=0).max()
    in_bands = table.max(axis=1).sum() - largest >= 0.9 * (len(labels) - largest)
    # Sections that were laid out one below the other have no border between them.
    touch = np.count_nonzero(labels[graph.forward[-2]] != labels) >= 16
    return bool(in_bands and touch and len(labels) >= 16 * np.count_nonzero(table.any(axis=1)))
