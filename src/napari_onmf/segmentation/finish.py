"""From a method's solution to a Segmentation, with spectra that are fitted to the full data."""

from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Remedy, note
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.version import VERSION
from napari_onmf.methods.driver import Solution
from napari_onmf.numerics.matrix import gram_matrix
from napari_onmf.segmentation.pixels import Pixels


def finish(
    cube: Cube,
    pixels: Pixels,
    solution: Solution,
    parameters: dict[str, Any],
    remarks: list[str],
    renumber: bool = True,
) -> Segmentation:
    """Order the clusters by size, and fit their spectra in one last pass.

    Parameters
    ----------
    cube : Cube
        The cube as it was given.
    pixels : Pixels
        Its usable pixels.
    solution : Solution
        What the method found on them.
    parameters : dict
        The settings to record.
    remarks : list of str
        The notes and warnings of the run.
    renumber : bool
        False keeps the order of the clusters, where it has a meaning already.

    Returns
    -------
    Segmentation
    """
    progress.report("Finishing")
    n_clusters = solution.memberships.shape[1]
    order, labels = np.arange(n_clusters), solution.labels.astype(np.int32) + 1
    if renumber:
        order, labels = number_by_size(solution.labels, n_clusters)
    sizes = np.bincount(labels, minlength=n_clusters + 1)[1:]
    U = solution.memberships[:, order].astype(np.float32, copy=False)
    bounded = solution.spectra[order].astype(float) if solution.keeps_scale else None
    spectra, mean_spectra, error = _fit_to_data(pixels, U, labels, sizes, bounded)
    if bounded is None:
        spectra *= _undo_normalization(pixels, U, labels, sizes)[:, None]

    notes = [*pixels.cube.notes, *pixels.notes, *remarks]
    if not solution.converged:
        rounds = len(solution.history["change"])
        message = (
            f"The run reached its limit of {rounds:,} rounds before it had converged, so more "
            "rounds may still change the regions."
        )
        remedy = Remedy("Allow more rounds", {"max_iter": 4 * rounds})
        notes.append(note("not_converged", message, remedy=remedy))
    outcome = {
        "n_iter": len(solution.history["change"]),
        "converged": bool(solution.converged),
        "relative_error": error,
        "version": VERSION,
    }
    return Segmentation(
        labels=pixels.to_image(labels),
        memberships=pixels.to_image(U),
        spectra=spectra,
        mean_spectra=mean_spectra,
        history=solution.history,
        parameters=parameters | outcome,
        confidence=pixels.to_image(solution.confidence.astype(np.float32)),
        axis=pixels.cube.axis,
        axis_kind=cube.axis_kind,
        axis_unit=cube.axis_unit,
        channel_names=pixels.cube.channel_names,
        polarity=cube.polarity,
        geometry=cube.geometry,
        recipe=pixels.prepared.recipe,
        source=describe_source(cube),
        notes=notes,
        variation=solution.variation,
    )


def number_by_size(labels: np.ndarray, n_clusters: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the clusters by falling size, and ``labels`` numbered from 1 in that order."""
    sizes = np.bincount(labels, minlength=n_clusters)
    # Equal sizes go by their first pixel, so that the numbers do not depend on the start.
    tied = len(set(sizes)) < n_clusters
    first = [int(np.argmax(labels == k)) if tied else 0 for k in range(n_clusters)]
    order = np.lexsort((np.array(first), -sizes))
    return order, (np.argsort(order) + 1).astype(np.int32)[labels]


def fit_spectra(gram: np.ndarray, UtX: np.ndarray) -> np.ndarray:
    """Return the non-negative V that brings ``U V`` closest to X, given U'U and U'X."""
    V = np.zeros(UtX.shape)
    for _ in range(200):
        before = V.copy()
        for k in np.flatnonzero(np.diag(gram) > 0):
            V[k] = np.maximum(V[k] + (UtX[k] - gram[k] @ V) / gram[k, k], 0)
        if np.abs(V - before).max() <= 1e-5 * V.max():
            break
    return V


def describe_source(cube: Cube) -> dict[str, Any]:
    """Return what identifies a cube in a saved result."""
    files = [path for path in cube.source.files or (cube.path,) if path and path.is_file()]
    return {
        "name": cube.name,
        "modality": cube.modality,
        "path": str(cube.path) if cube.path else None,
        "files": [str(path) for path in cube.files],
        "shape": [int(size) for size in cube.shape],
        "bytes": sum(path.stat().st_size for path in files) or None,
        "fingerprint": cube.fingerprint,
        "preprocessing": list(cube.preprocessing),
    }


def _fit_to_data(
    pixels: Pixels, U: np.ndarray, labels: np.ndarray, sizes: np.ndarray, V: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return V (fitted unless given), the clusters' means and the relative error."""
    n_clusters = U.shape[1]
    row_scale = pixels.row_scale
    weights = np.zeros((len(U), 2 * n_clusters), np.float32)
    np.multiply(U, row_scale[:, None], out=weights[:, :n_clusters], casting="unsafe")
    weights[np.arange(len(U)), n_clusters + labels - 1] = 1
    UtX, totals = np.split(pixels.matrix(stage="Finishing").tdot(weights).astype(float), 2)
    gram = gram_matrix(U)
    V = fit_spectra(gram, UtX) if V is None else V
    energy = float(np.sum((row_scale * pixels.lengths) ** 2))
    error = max(1 + float(np.vdot(gram @ V - 2 * UtX, V)) / energy, 0) ** 0.5
    return V, totals / sizes.clip(1)[:, None], error


def _undo_normalization(
    pixels: Pixels, U: np.ndarray, labels: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Give U each pixel's brightness and a size of about 1; return the factors that V takes on."""
    brightness = 1 / pixels.row_scale
    U *= (brightness / brightness.mean()).astype(np.float32)[:, None]
    own = U[np.arange(len(U)), labels - 1]
    # Columns that overlap share one factor, or the largest membership would not be the label.
    typical = np.full(len(sizes), own.mean(dtype=float))
    if np.count_nonzero(U) == np.count_nonzero(own):
        typical = np.bincount(labels - 1, own, len(sizes)) / sizes.clip(1)
    typical[typical == 0] = 1
    U /= typical.astype(np.float32)
    return brightness.mean() * typical
