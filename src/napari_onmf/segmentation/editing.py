"""Edit a segmentation. Each edit returns a new one, so keeping the old one is the undo."""

import reprlib
from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from numbers import Integral
from typing import Any

import numpy as np

from napari_onmf.core.atomic import FilePath
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import (
    Segmentation,
    cluster_color,
    region_sizes,
    regions_key,
)
from napari_onmf.core.threads import single_threaded_blas
from napari_onmf.io.inputs import labels_on, open_cube, open_result
from napari_onmf.methods.base import Parameter
from napari_onmf.numerics.matrix import gram_matrix
from napari_onmf.segmentation.diagnose import (
    MapCheck,
    code_of,
    diagnosed,
    is_checked,
    merged_evidence,
    outdated_by,
)
from napari_onmf.segmentation.finish import fit_spectra
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.problem import pose_for_auto
from napari_onmf.segmentation.section_fit import describes_fit
from napari_onmf.segmentation.segment import segment
from napari_onmf.segmentation.transfer import on_channels_of

MAX_CLUSTERS = 255
N_PARTS = Parameter("n_parts", int, 2, "How many parts to split the cluster into.", minimum=2)


def rename_cluster(result: Segmentation | FilePath, cluster: int, name: str) -> Segmentation:
    """Give a cluster a name.

    Parameters
    ----------
    result : Segmentation or path
        It is left as it is.
    cluster : int
        The cluster's number, from 1.
    name : str
        Its new name.

    Returns
    -------
    Segmentation
    """
    result = open_result(result)
    cluster = _checked(result, cluster)
    if not isinstance(name, str) or not name.strip():
        raise InputError("A cluster's name must be text, and cannot be empty.")
    names = [*result.names]
    names[cluster - 1] = name.strip()
    edit = {"edit": "rename", "cluster": cluster, "name": name.strip()}
    return _edited(result, edit, names=names)


def merge_clusters(result: Segmentation | FilePath, clusters: Iterable[int]) -> Segmentation:
    """Join clusters into the one with the lowest number. Later clusters move down to close up.

    Parameters
    ----------
    result : Segmentation or path
        It is left as it is.
    clusters : iterable of int
        Two or more cluster numbers.

    Returns
    -------
    Segmentation
        Colours and given names stay with their regions; default names follow the new numbers.
    """
    result = open_result(result)
    listed = clusters if isinstance(clusters, Iterable) else [clusters]
    numbers = sorted({_checked(result, cluster) for cluster in listed})
    if len(numbers) < 2:
        raise InputError("Choose at least two different clusters to merge.")
    joined = np.array(numbers) - 1
    first, kept = joined[0], np.setdiff1d(np.arange(result.n_clusters), joined[1:])
    renumbered = np.zeros(result.n_clusters + 1, result.labels.dtype)
    renumbered[kept + 1] = np.arange(1, len(kept) + 1)
    renumbered[numbers] = first + 1
    labels = renumbered[result.labels]
    sizes = np.bincount(result.labels.ravel(), minlength=result.n_clusters + 1)[numbers]

    # One membership and one spectrum stand in for the joined ones, fitted by least squares.
    parts = result.memberships[..., joined].reshape(-1, len(joined)).astype(float)
    intensity = parts @ result.spectra[joined].sum(axis=1)
    typical = intensity[labels.ravel() == first + 1].sum() / max(sizes.sum(), 1)
    membership = intensity / (typical or 1)
    shares = membership @ parts / (membership @ membership or 1)
    memberships, spectra = result.memberships[..., kept], result.spectra[kept]
    memberships[..., first] = membership.reshape(labels.shape)
    spectra[first] = shares @ result.spectra[joined]
    both = np.stack([result.mean_spectra, result.compared_spectra])
    means = both[:, kept]
    means[:, first] = sizes @ both[:, joined] / max(sizes.sum(), 1)

    given = [name if name != f"Cluster {k}" else "" for k, name in enumerate(result.names, 1)]
    given[first] = next((given[k] for k in joined if given[k]), "")
    merged = _edited(
        result,
        {"edit": "merge", "clusters": numbers},
        numbers,
        labels=labels,
        memberships=memberships,
        spectra=spectra,
        mean_spectra=means[0],
        corrected_spectra=None if result.gains is None else means[1],
        names=[given[old] or f"Cluster {new}" for new, old in enumerate(kept, 1)],
        colors=[result.colors[k] for k in kept],
    )
    return diagnosed(merged, merged_evidence(result, renumbered))


def split_cluster(
    result: Segmentation | FilePath,
    data: Any,
    cluster: int,
    n_parts: int = 2,
    *,
    channel_axis: int | None = None,
) -> Segmentation:
    """Segment inside one cluster, with the method, smoothing, recipe and seed of the result.

    Parameters
    ----------
    result : Segmentation or path
        It is left as it is.
    data : Cube, Image layer, path or array
        The cube that was segmented.
    cluster : int
        The cluster's number.
    n_parts : int
        The largest part keeps the number, name and colour; the others become the last clusters.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    Segmentation
    """
    result = open_result(result)
    cluster, n_parts = _checked(result, cluster), N_PARTS.check(n_parts)
    cube = _cube_of(result, data, channel_axis)
    inside = result.labels == cluster
    if not inside.any():
        raise InputError(f"Cluster {cluster} has no pixels, so it cannot be split.")
    names = ("method", "smoothing", "random_state", "exact")
    run = {name: result.parameters[name] for name in names if name in result.parameters}
    run |= result.parameters.get("settings", {})
    shared, recipe = on_channels_of(result, cube)
    parts = segment(shared, n_parts, mask=inside, recipe=recipe, **run)
    if parts.labels.max() < 2:
        raise InputError(f"Cluster {cluster} is too uniform to split: all of it fell in one part.")
    labels = np.where(parts.labels > 1, parts.labels + result.n_clusters - 1, result.labels)
    edit = {"edit": "split", "cluster": cluster, "n_parts": n_parts}
    fields = _refitted(result, shared, recipe, labels, inside, parts.confidence)
    # Another cube would have other parts, so theirs is a part of the key.
    return _checked_again(
        _edited(result, edit, cluster, regions_key(parts), **fields), shared, recipe
    )


def relabel(
    result: Segmentation | FilePath, data: Any, labels: Any, *, channel_axis: int | None = None
) -> Segmentation:
    """Take over labels that were edited by hand, and fit the spectra to them.

    Parameters
    ----------
    result : Segmentation or path
        It is left as it is.
    data : Cube, Image layer, path or array
        The cube that was segmented.
    labels : Labels layer or array
        The edited labels. A new number adds a cluster, and a cluster that was erased stays as an
        empty one, so that no number changes. Paint on pixels without a spectrum is dropped.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    Segmentation
        Repainted pixels have confidence 1.
    """
    result = open_result(result)
    cube = _cube_of(result, data, channel_axis)
    painted = labels_on(labels, cube).labels
    if not painted[cube.mask].any():
        raise InputError("Every label has been erased. Undo that, or segment again.")
    shared, recipe = on_channels_of(result, cube)
    fields = _refitted(result, shared, recipe, painted, painted != result.labels, 1.0)
    changed = int(np.count_nonzero(fields["labels"] != result.labels))
    edited = _edited(result, {"edit": "relabel", "pixels": changed}, **fields)
    return _checked_again(edited, shared, recipe)


def _checked_again(result: Segmentation, cube: Cube, recipe: Recipe) -> Segmentation:
    """Work out the diagnostics of a map whose spectra were just fitted to this cube alone."""
    result = replace(result, notes=[each for each in result.diagnostics if not describes_fit(each)])
    sizes = region_sizes(result)
    if not is_checked(result) or sizes.sum() < 2:
        return diagnosed(result, None)
    with single_threaded_blas():
        pixels = select_pixels(cube, recipe, result.labels)
        try:
            problem = pose_for_auto(pixels, result.parameters.get("smoothing", 1.0))
        except InputError:  # what is left of the cube is constant
            return diagnosed(result, {})
        check = MapCheck(problem, result.parameters.get("settings"))
        set_aside = result.parameters.get("gradual_share", 0)
        return diagnosed(result, check(result.labels[pixels.mask] - 1, set_aside))


def _checked(result: Segmentation, cluster: Any) -> int:
    if not isinstance(cluster, Integral) or not 1 <= int(cluster) <= result.n_clusters:
        shown = int(cluster) if isinstance(cluster, Integral) else reprlib.repr(cluster)
        raise InputError(f"There is no cluster {shown}: choose from 1 to {result.n_clusters}.")
    return int(cluster)


def _cube_of(result: Segmentation, data: Any, channel_axis: int | None) -> Cube:
    cube = open_cube(data, channel_axis)
    expected = tuple(result.source.get("shape") or (*result.labels.shape, cube.n_channels))
    if cube.shape != expected:
        raise InputError(
            f"'{cube.name}' has shape {cube.shape}, but the result was made from a cube of shape "
            f"{expected}. Give the cube that was segmented."
        )
    return cube


def _edited(result: Segmentation, edit: dict[str, Any], *steps: Any, **fields: Any) -> Segmentation:
    """Return a result with new fields. ``steps`` are those of `regions_key`."""
    parameters = result.parameters | {"edits": [*result.parameters.get("edits", ()), edit]}
    if "spectra" in fields:
        parameters["regions_key"] = regions_key(result, *steps)
        parameters.pop("relative_error", None)  # it was measured for other factors
    if result.hints is not None and "labels" in fields:
        fields["hints"] = np.where(result.hints > 0, fields["labels"], 0).astype(np.uint8)
    lists: dict[str, Any] = {"names": [*result.names], "colors": [*result.colors]}
    stale = outdated_by(result, fields["labels"]) if "labels" in fields else set()
    lists["notes"] = [each for each in result.diagnostics if code_of(each) not in stale]
    return replace(result, parameters=parameters, **(lists | fields))


def _refitted(
    result: Segmentation,
    cube: Cube,
    recipe: Recipe,
    labels: np.ndarray,
    moved: np.ndarray,
    confidence: Any,
) -> dict[str, Any]:
    """Return a result's fields for new labels, at which ``moved`` pixels have one membership."""
    n_clusters = max(int(labels.max()), result.n_clusters)
    if n_clusters > MAX_CLUSTERS:
        raise InputError(
            f"Clusters are numbered up to {MAX_CLUSTERS}, but this makes {n_clusters}. "
            f"The next free number is {result.n_clusters + 1}."
        )
    pixels = select_pixels(cube, recipe, labels)
    if pixels.cube.n_channels != len(result.axis):
        raise InputError(
            f"'{cube.name}' is not on the result's spectral axis. Give the cube that was segmented."
        )
    own, is_moved = labels[pixels.mask].astype(np.int32) - 1, moved[pixels.mask]
    sizes = np.bincount(own, minlength=n_clusters).clip(1)

    # A moved pixel holds as much of its cluster's spectrum as gives it its own total intensity.
    totals = np.bincount(own, pixels.sums, n_clusters) / sizes
    stayed = np.unique(own[~is_moved])
    fitted = result.spectra[stayed].sum(axis=1)
    totals[stayed] = np.where(fitted > 0, fitted, totals[stayed])
    U = np.zeros((len(own), n_clusters), np.float32)
    U[:, : result.n_clusters] = result.memberships[pixels.mask]
    U[is_moved] = 0
    U[:, np.bincount(own, minlength=n_clusters) == 0] = 0
    U[is_moved, own[is_moved]] = pixels.sums[is_moved] / totals[own[is_moved]]

    # Pixels weigh in the fit as they did in the run: by their normalised spectra.
    scale = pixels.row_scale
    scale = (scale / scale.mean()).astype(np.float32)[:, None]
    weights = np.hstack([U * scale**2, np.eye(n_clusters, dtype=np.float32)[own]])
    UtX, sums = np.split(pixels.matrix(stage="Fitting spectra").tdot(weights).astype(float), 2)

    colors = [*result.colors]
    spare = (color for color in map(cluster_color, count(1)) if color not in colors)
    while len(colors) < n_clusters:
        colors.append(next(spare))
    confidence = np.where(moved, confidence, result.confidence) * pixels.mask
    return {
        "labels": pixels.to_image(own + 1),
        "memberships": pixels.to_image(U),
        "spectra": fit_spectra(gram_matrix(U * scale), UtX),
        "mean_spectra": sums / sizes[:, None],
        "corrected_spectra": None if result.gains is None else sums / sizes[:, None] / result.gains,
        "confidence": confidence.astype(np.float32),
        "colors": colors,
    }
