"""Strokes on a finished map. Each moves pixels into its own region, and changes nothing else.

A pixel moves if it is more like the stroke than like the mean of its present region. Being near the
stroke helps, and so does resembling the stroke's region at least as much as the stroke does.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.threads import single_threaded_blas
from napari_onmf.methods.auto.readings import BALANCED, readings_of
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import differences, mean_products, pool
from napari_onmf.segmentation.editing import relabel
from napari_onmf.segmentation.pixels import Pixels, select_pixels
from napari_onmf.segmentation.problem import graph_of, pose_for_auto
from napari_onmf.segmentation.transfer import on_channels_of

# Scores run from -1, at the mean of a pixel's own region, to 1 at the stroke's.
_CORRECTION_BAR, _NEW_REGION_BAR = 0.17, 0.1
_DAB_BAR = 0.6  # more, divided by the stroke's pixels: a few are a poor example
_UNTOUCHED_BAR = 0.2  # more for a region that the stroke does not lie in
_NEAR = 0.3  # the bonus beside the stroke
_MOST_LEAN = 0.5
_REACH, _FLAT_STEP = 6.0, 0.1  # path lengths, in mean squared steps between neighbours
_SHRINKAGE = 0.3  # of a region's covariance, as a share of its mean variance
_ROUNDS = 3
_DISTINCT = 0.5  # the squared distance of a clear example from its region, over that of a pixel
_SLIP = 0.25  # a smaller share of a stroke has only run over a border


def follow_strokes(
    result: Segmentation,
    cube: Cube,
    strokes: np.ndarray,
    locked: Collection[int] = (),
    wanted: np.ndarray | None = None,
) -> Segmentation:
    """Let each stroke that a result lacks move pixels into its region.

    Parameters
    ----------
    result : Segmentation
        The map, from any method. Its ``hints`` are the strokes that it follows already.
    cube : Cube
        The cube that was segmented.
    strokes : numpy.ndarray
        All strokes, on the grid. A number above the result's adds a region.
    locked : collection of int
        Regions that neither lose nor gain a pixel.
    wanted : numpy.ndarray, optional
        True at the pixels without a region that a stroke may take.

    Returns
    -------
    Segmentation
        With the strokes as its ``hints``. Erasing a stroke moves no pixel.
    """
    before = result.labels
    known = 0 if result.hints is None else result.hints
    allowed = ~np.isin(before, list(locked)) & ~np.isin(strokes, list(locked))
    fresh = np.where((strokes != known) & allowed, strokes, 0)
    taken = before > 0
    if wanted is not None and fresh[wanted & ~taken].any():
        taken |= wanted
    if (fresh != before)[taken & (fresh > 0)].any():
        with single_threaded_blas():
            pixels = select_pixels(*on_channels_of(result, cube), taken)
            labels, scores = _moved(result, pixels, strokes, fresh, locked)
            moved, earlier = labels != before, result.parameters.get("edits", ())
            if moved.any():
                result = relabel(result, cube, labels)
                edit = {"edit": "stroke", "pixels": int(moved.sum())}
                result = replace(
                    result,
                    confidence=np.where(moved, scores.clip(0, 1), result.confidence),
                    parameters=result.parameters | {"edits": [*earlier, edit]},
                )
    hints = np.where(strokes == result.labels, strokes, 0).astype(np.uint8)
    return replace(result, hints=hints if hints.any() else None)


def _moved(
    result: Segmentation,
    pixels: Pixels,
    strokes: np.ndarray,
    fresh: np.ndarray,
    locked: Collection[int],
) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels after the fresh strokes, and the score by which each pixel moved."""
    points, graph = _embedding(pixels, result.parameters), graph_of(pixels)
    links = _links(points, graph)
    labels, scores = result.labels[pixels.mask], np.zeros(len(points), np.float32)
    movable = (strokes[pixels.mask] == 0) & ~np.isin(labels, list(locked))
    older = _each_stroke(strokes * (fresh == 0) * pixels.mask, pixels.mask)
    earlier = [(number, points[stroke].mean(axis=0)) for number, stroke in older]
    for number, stroke in _each_stroke(fresh * pixels.mask, pixels.mask):
        progress.checkpoint("Following the strokes")
        outside = stroke[labels[stroke] != number]
        if len(outside) >= _SLIP * len(stroke):
            score = _scores(points, graph, links, labels, outside, number, earlier)
            moving = movable & (score > 0) & (labels != number)
            labels[moving], scores[moving] = number, score[moving]
        labels[stroke], scores[stroke] = number, 1
        earlier.append((number, points[stroke].mean(axis=0)))
    return np.where(pixels.mask, pixels.to_image(labels), result.labels), pixels.to_image(scores)


def _embedding(pixels: Pixels, parameters: dict[str, Any]) -> np.ndarray:
    """Return the default method's denoised principal components, in the reading of a result."""
    problem = pose_for_auto(pixels, parameters.get("smoothing", 1.0))
    readings = readings_of(problem, parameters.get("settings"))
    return readings[str(parameters.get("reading", BALANCED))].denoised


def _each_stroke(strokes: np.ndarray, mask: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the region of each connected stroke, and its indices among the pixels of the mask."""
    for number in np.unique(strokes[strokes > 0]):
        parts = ndimage.label(strokes == number, np.ones((3,) * mask.ndim))[0][mask]
        for (stroke,) in ndimage.value_indices(parts, ignore_value=0).values():
            yield int(number), stroke


def _links(points: np.ndarray, graph: PixelGraph) -> sparse.csr_array:
    """Return the length of each edge, which is long across a border of the tissue."""
    edges = np.hstack([graph.edges(axis) for axis in range(graph.mask.ndim)]).astype(np.int32)
    steps = differences(points, edges)
    lengths = np.einsum("ij,ij->i", steps, steps)
    lengths = lengths * len(lengths) / max(float(lengths.sum()), 1e-12) + _FLAT_STEP
    return sparse.csr_array((lengths, edges), shape=(len(points),) * 2)


def _scores(
    points: np.ndarray,
    graph: PixelGraph,
    links: sparse.csr_array,
    labels: np.ndarray,
    stroke: np.ndarray,
    number: int,
    earlier: list[tuple[int, np.ndarray]],
) -> np.ndarray:
    """Return a score for each pixel, which is above 0 where it should join the stroke's region.

    ``earlier`` holds the region and the mean point of each stroke before this one.
    """
    paths = csgraph.dijkstra(links, False, stroke, limit=4 * _REACH, min_only=True)
    scores = (_NEAR * np.exp(-paths / _REACH) - _DAB_BAR / len(stroke)).astype(np.float32)
    example = points[stroke].mean(axis=0)
    means = {int(k): points[labels == k].mean(axis=0) for k in np.unique(labels)}
    for donor in means.keys() - {number}:
        rows = np.flatnonzero(labels == donor)
        own, touched = points[rows], np.mean(labels[stroke] == donor) >= _SLIP
        bonus = scores[rows] - (0 if touched else _UNTOUCHED_BAR)
        if donor == 0:
            rivals = [mean for k, mean in means.items() if k not in (0, number)]
            score = _unclaimed(own, example, np.array(rivals or [points.mean(axis=0)]))
            scores[rows] = score + bonus if touched else -1
        elif number in means:
            scores[rows] = _correction(own, example, means[number]) + bonus - _CORRECTION_BAR
        else:
            scores[rows] = _new_region(own, example, bonus - _NEW_REGION_BAR, touched)
        # What the user has shown of this region keeps the pixels that are more like it.
        for shown in (point for region, point in earlier if region == donor):
            scores[rows] = np.minimum(scores[rows], _lead(own, example, shown) + bonus)
    scores[labels == number] = 0
    return pool(graph, scores[:, None])[:, 0]


def _lead(points: np.ndarray, example: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return from -1 to 1 how much nearer each point is to the example than to the mean."""
    near, far = (np.einsum("ij,ij->i", steps, steps) for steps in (points - example, points - mean))
    return (far - near) / (far + near + 1e-12)


def _correction(points: np.ndarray, example: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Score a region's points for another region, whose mean is ``target``."""
    mean = points.mean(axis=0)
    covariance = mean_products(points[:: 1 + len(points) // 4096] - mean)
    covariance += (_SHRINKAGE * covariance.diagonal().mean() + 1e-9) * np.eye(len(mean))
    whitening = np.linalg.inv(np.linalg.cholesky(covariance)).T.astype(np.float32)
    # A stroke is often on the border of the two, and then what lies beyond it belongs too.
    towards = target - mean
    lean = ((points - example) @ towards / max(towards @ towards, 1e-12)).clip(-1, _MOST_LEAN)
    return _lead(points @ whitening, example @ whitening, mean @ whitening) + lean


def _unclaimed(points: np.ndarray, example: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """Score points that have no region. They must be well nearer the example than any rival is."""
    reach = ((rivals - example) ** 2).sum(axis=1).min() / 3
    distances = ((points - example) ** 2).sum(axis=1)
    return (reach - distances) / (reach + distances + 1e-12)


def _new_region(
    points: np.ndarray, example: np.ndarray, bonus: np.ndarray, touched: bool
) -> np.ndarray:
    """Split a region's points by two-means, with one centre held at the example."""
    mean = points.mean(axis=0)
    # An example that is typical of the region would otherwise split its noise.
    scatter = _DISTINCT * float(points.var(axis=0).sum())
    weight = min(float(np.sum((example - mean) ** 2)) / max(scatter, 1e-12), 1)
    scores = weight * _lead(points, example, mean) + bonus
    for _ in range(_ROUNDS - 1 if touched else 0):
        moving = scores > 0
        if moving.all() or not moving.any():
            break
        scores = weight * _lead(points, example, points[~moving].mean(axis=0)) + bonus
    return scores
