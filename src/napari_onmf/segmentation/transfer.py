"""Label a new cube with the clusters of an earlier result."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_onmf.core import progress as reporting
from napari_onmf.core.atomic import FilePath
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import Diagnostic, Remedy, note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import (
    Segmentation,
    region_sizes,
    regions_key,
)
from napari_onmf.io.inputs import open_cube, open_mask, open_result
from napari_onmf.methods.auto.assign import assign_to, match
from napari_onmf.methods.auto.method import AUTO
from napari_onmf.methods.base import Parameter
from napari_onmf.methods.driver import run
from napari_onmf.segmentation.batch_correction.correction import (
    BATCH_CORRECTION,
    gains_against,
    without_gains,
)
from napari_onmf.segmentation.diagnose import diagnosed
from napari_onmf.segmentation.finish import finish
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.problem import pose_for_auto
from napari_onmf.segmentation.segment import SMOOTHING
from napari_onmf.spectra.axis_alignment.cubes import align_to, calibrate, on_axis_of
from napari_onmf.spectra.preprocessing.apply import prepare

LEAVE_UNLIKE = Parameter(
    "leave_unlike", bool, False, "Leave pixels that resemble no saved region unassigned."
)
_MUCH_UNLIKE = 0.05


def apply_result(
    result: Segmentation | FilePath,
    data: Any,
    *,
    mask: Any = None,
    smoothing: float | None = None,
    leave_unlike: bool = False,
    batch_correction: bool = True,
    channel_axis: int | None = None,
    progress: reporting.Observer | None = None,
) -> Segmentation:
    """Give each pixel of a cube the cluster of ``result`` whose mean spectrum suits it best.

    The cube goes through the result's recipe. Whatever method made the result, spectra are
    compared and borders are smoothed as `auto` does, with the clusters held fixed. What strokes
    showed to vary within a region counts little.

    Parameters
    ----------
    result : Segmentation or path
        The clusters, edited or not, from a run or in a ``.onmf`` file.
    data : Cube, Image layer, path or array
        The new spectra.
    mask, channel_axis, progress
        As for `segment`.
    smoothing : float, optional
        By default, that of the result.
    leave_unlike : bool
        Whether tissue that resembles no saved region gets the label 0. If not, it gets the nearest
        one, and a warning says how much of it there is.
    batch_correction : bool
        Whether to allow for a gain of each ion between the result's cube and this one.

    Returns
    -------
    Segmentation
        With the numbers, names and colours of ``result``, and the spectra of the new cube.
    """
    cube = open_cube(data, channel_axis)
    mask = open_mask(mask, cube)
    result = open_result(result)
    smoothing = SMOOTHING.check(
        result.parameters.get("smoothing") if smoothing is None else smoothing
    )
    corrects, leaves = BATCH_CORRECTION.check(batch_correction), LEAVE_UNLIKE.check(leave_unlike)
    spectra = result.compared_spectra
    with reporting.observe(progress):
        calibrated = calibrate(cube, result.recipe, result.axis, spectra.sum(axis=0))
        prepared = prepare(calibrated, result.recipe)
        aligned, for_result, offset = align_to(result, prepared.cube)
        variation = result.variation
        if for_result is not None:
            spectra = spectra @ for_result
            variation = None if variation is None else variation @ for_result
        if np.count_nonzero(spectra.any(axis=1)) < 2:
            raise InputError("The result must have two or more clusters that are not empty.")
        pixels = select_pixels(aligned, prepared.rest, mask)
        compared, gains = pixels, None
        notes: list[Diagnostic] = []
        if corrects:
            gains, left_out, notes = gains_against(pixels, spectra, region_sizes(result))
            spectra = spectra / left_out
            variation = None if variation is None else variation / left_out
            starts = np.array([0, pixels.cube.n_pixels])
            compared = select_pixels(*without_gains(pixels, starts, gains[None]), pixels.mask)
        problem = pose_for_auto(compared, smoothing)
        problem.notes += notes + offset
        settings = result.parameters.get("settings", {})
        gradual, reading = settings.get("ignore_gradual", True), settings.get("reading", "auto")
        matched = match(problem, spectra, variation, gradual, reading)
        method = replace(AUTO, solve=lambda problem, **_: assign_to(problem, spectra, matched))
        solution = replace(run(method, problem, AUTO.settings({})), variation=variation)
        problem.notes += _describe_unlike(matched.unlike, leaves)
        if leaves and matched.unlike.any():
            like = ~matched.unlike
            pixels = pixels.only(like)
            parts = ("memberships", "labels", "confidence")
            solution = replace(solution, **{name: getattr(solution, name)[like] for name in parts})
        parameters = {
            "method": result.parameters.get("method"),
            "n_clusters": result.n_clusters,
            "smoothing": smoothing,
            "masked": mask is not None,
            "batch_correction": corrects,
            "leave_unlike": leaves,
            "applied_from": result.source.get("name"),
            "regions_key": regions_key(result),
            "sketch_rank": None,
        }
        parameters |= problem.resolved
        found = finish(cube, pixels, solution, parameters, problem.notes, renumber=False)
    if gains is not None:
        found = replace(found, gains=gains, corrected_spectra=found.mean_spectra / gains)
    found = replace(found, recipe=prepared.recipe, names=result.names, colors=result.colors)
    return diagnosed(found, None)


def on_channels_of(result: Segmentation, cube: Cube) -> tuple[Cube, Recipe]:
    """Return a result's own cube, and the recipe that brings that to the result's channels.

    A result that was applied, or found in several sections, has only the channels that all shared.
    Any other cube is returned as it is, with the result's recipe.
    """
    shared = result.parameters.keys() & {"applied_from", "sections"}
    if not shared or list(cube.shape) != list(result.source.get("shape") or ()):
        return cube, result.recipe
    prepared = prepare(cube, result.recipe)
    if np.array_equal(prepared.cube.axis, result.axis):
        return cube, result.recipe
    return on_axis_of(result, prepared.cube), prepared.rest


def _describe_unlike(unlike: np.ndarray, leaves: bool) -> list[Diagnostic]:
    if leaves and unlike.all():
        raise InputError("No pixel of this cube resembles a region of the result.")
    told = f"{unlike.sum():,} pixels ({unlike.mean():.0%}) resemble no saved region"
    if leaves:
        return [note("unlike", f"{told}, and were left unassigned.")]
    if unlike.mean() < _MUCH_UNLIKE:
        return []
    remedy = Remedy("Leave them out", {"leave_unlike": True})
    return [warning("unlike", f"{told}, but got the nearest.", remedy=remedy)]
