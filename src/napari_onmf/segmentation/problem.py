"""From usable pixels to the problem that a method solves, on the data or on its sketch."""

from typing import Any

import numpy as np
from scipy import sparse

from napari_onmf.core.errors import InputError
from napari_onmf.core.passes import active_client
from napari_onmf.methods.auto.method import AUTO
from napari_onmf.methods.base import Method, Problem
from napari_onmf.methods.weighting import embedded, weighted
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.matrix import LowRankMatrix, Matrix, as_matrix
from napari_onmf.numerics.streamed import StreamedMatrix
from napari_onmf.numerics.svd import sketch
from napari_onmf.segmentation.cache import cached, extend_key
from napari_onmf.segmentation.pixels import Pixels
from napari_onmf.spectra.preprocessing.automatic import concentration_is_signal

SKETCH_RANK = 32
_LOAD_BYTES = 256 * 2**20  # a lazy cube up to this size is read once for a method that iterates
_WIDE = 16  # a cube is sketched when it stores this many values a pixel for each one of the sketch


def pose(
    pixels: Pixels,
    method: Method,
    n_clusters: int,
    smoothing: float,
    seed: int,
    exact: bool,
    settings: dict[str, Any] | None = None,
) -> Problem:
    """Normalise and scale the pixels, and sketch them where that pays.

    Parameters
    ----------
    pixels : Pixels
        The spectra.
    method : Method
        The method that will solve the problem.
    n_clusters, smoothing, seed, exact
        As for `segment`.
    settings : dict, optional
        From `Method.settings`. Its start and its weighting decide how the data is reduced.

    Returns
    -------
    Problem
    """
    n_pixels = len(pixels.rows)
    if n_pixels < max(n_clusters, 2):
        raise InputError(
            f"{n_clusters} clusters cannot be made from {n_pixels} usable "
            f"pixel{'s' if n_pixels > 1 else ''}. Ask for fewer, or use a larger mask or image."
        )
    scale = 1 / float(np.sqrt(np.mean((pixels.row_scale * pixels.lengths) ** 2)))
    row_scale = scale * pixels.row_scale
    _refuse_constant(pixels, row_scale)
    settings, graph = settings or {}, graph_of(pixels)

    def with_known_sums(X: Matrix) -> Matrix:
        if not isinstance(X, LowRankMatrix):  # each saves a pass
            X.squared_row_norms = (row_scale * pixels.lengths) ** 2
            X.row_sums = row_scale * pixels.sums
        return X

    X = with_known_sums(pixels.matrix(row_scale, "Finding the principal components"))
    normalization, may_root = pixels.prepared.normalization, pixels.prepared.recipe.is_linear
    keeps_brightness = normalization == "none" and concentration_is_signal(pixels.cube)
    key = extend_key(pixels.key, type(X), normalization, may_root, keeps_brightness, *graph.weights)
    problem = Problem(
        X,
        n_clusters,
        np.random.default_rng(seed),
        graph,
        smoothing,
        scale,
        exact=exact,
        cache=lambda name, compute: cached(extend_key(key, name), compute),
        original=X,
        may_root=may_root,
        keeps_brightness=keeps_brightness,
        origin=key,
    )
    if method.reduces_data:
        return problem
    weighs = method.weighs_channels(settings)
    if exact or not weighs:
        # Ranks come in steps, so that runs with other numbers of clusters share a sketch.
        rank = SKETCH_RANK * (1 + (n_clusters + 8) // SKETCH_RANK)
        problem.X = with_known_sums(_matrix(pixels, row_scale, rank, exact))
    if weighs:
        # An embedding has no brightness, which a user who does not normalise has asked for.
        is_as_measured = normalization == "none" and may_root
        keeps_spectra = exact or is_as_measured or method.needs_intensities(settings)
        problem = weighted(problem) if keeps_spectra else embedded(problem, method.has_tv)
    problem.resolved.setdefault("sketch_rank", _rank_of(problem.X))
    return problem


def pose_for_auto(pixels: Pixels, smoothing: float = 1.0, n_clusters: int = 2) -> Problem:
    """Return the problem whose cached readings a default run on these pixels shares."""
    return pose(pixels, AUTO, min(n_clusters, len(pixels.rows)), smoothing, 0, exact=False)


def _rank_of(X: Matrix) -> int | None:
    return X.left.shape[1] if isinstance(X, LowRankMatrix) else None


def graph_of(pixels: Pixels) -> PixelGraph:
    """Return the neighbours among the pixels, as far apart as the file or the viewer says."""
    in_viewer = pixels.cube.geometry.scale
    spacing = in_viewer and tuple(abs(step) or 1.0 for step in in_viewer)
    return PixelGraph(pixels.mask, pixels.cube.pixel_size or spacing)


def _refuse_constant(pixels: Pixels, row_scale: np.ndarray) -> None:
    # The survey's sums rule out nearly every cube, so the pass that settles it is seldom made.
    for measure in (row_scale * pixels.sums, row_scale * pixels.lengths):
        if np.ptp(measure) > 1e-6 * measure.max():
            return
    successive = np.arange(len(row_scale) - 1) + np.array([[0], [1]])
    if pixels.matrix(row_scale).squared_steps(successive).sum() <= 1e-12:
        raise InputError(
            "The cube is constant: once normalised, every pixel has the same spectrum, so there "
            "is nothing to tell apart."
        )


def _matrix(pixels: Pixels, row_scale: np.ndarray, rank: int, exact: bool) -> Matrix:
    source = pixels.cube.source
    table = source.in_memory()
    per_pixel = source.shape[1] if table is None else table.size / source.shape[0]
    wide = min(per_pixel, len(pixels.rows)) > _WIDE * rank
    resident = _resident(pixels, row_scale) if exact or not wide else None
    if resident is not None:
        return resident
    full = pixels.matrix(row_scale, "Sketching")
    if exact:
        return full
    # The sketch has a seed of its own, so that runs with every seed share it.
    key = extend_key(pixels.key, "sketch", pixels.prepared.normalization, rank)
    return cached(key, lambda: sketch(full, rank, np.random.default_rng(0)))


def _resident(pixels: Pixels, row_scale: np.ndarray) -> Matrix | None:
    """Return the matrix with its values in memory, or None if they are too many to load."""
    matrix, source = pixels.matrix(row_scale), pixels.cube.source
    if not isinstance(matrix, StreamedMatrix):
        return matrix
    table: Any = source.in_memory()
    if sparse.issparse(table) and not pixels.cleaning.shift:
        return as_matrix(pixels.cleaning(table.astype(np.float32)), pixels.rows, row_scale)
    if active_client(source) or 4 * matrix.shape[0] * matrix.shape[1] > _LOAD_BYTES:
        return None
    return as_matrix(matrix.to_array())
