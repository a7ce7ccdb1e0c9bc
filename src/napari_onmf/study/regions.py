"""Keeping a region the same: from one run to the next, and across sections that share it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment

from napari_onmf.core.results.segmentation import Segmentation, cluster_color
from napari_onmf.segmentation.batch_correction.correction import without_gains
from napari_onmf.segmentation.diagnose import sharing_diagnostics
from napari_onmf.segmentation.editing import relabel
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.section_fit import with_fit
from napari_onmf.segmentation.sections import Joint, as_measured
from napari_onmf.study.section import Run, Section, new_key, strokes_in

# Intersection over union with a region of the last run. A name is a claim, so it needs more.
_SAME_COLOR, _SAME_NAME = 0.2, 0.7
_ON_THE_GRID = ("labels", "memberships", "confidence")


def spare_colors(taken: Sequence[str]) -> Iterator[str]:
    """Yield the default colours in their order, without those that are taken."""
    return (color for color in map(cluster_color, count(1)) if color not in taken)


def inherit(
    labels: Sequence[np.ndarray], n_clusters: int, earlier: Sequence[Run | None]
) -> tuple[list[str], list[str]]:
    """Return names and colours for new regions: those of the earlier regions that they still are.

    Parameters
    ----------
    labels : sequence of numpy.ndarray
        The new labels of each section.
    n_clusters : int
        How many regions they share.
    earlier : sequence of Run or None
        What each section showed before. The first counts, with those that share its regions.
    """
    names = [f"Cluster {k}" for k in range(1, n_clusters + 1)]
    lead = next((run for run in earlier if run is not None), None)
    if lead is None:
        return names, [cluster_color(k) for k in range(1, n_clusters + 1)]
    old = lead.result
    shared = np.zeros((n_clusters + 1, 256))
    for image, run in zip(labels, earlier, strict=True):
        if run is not None and run.group == lead.group:
            pairs = image.ravel().astype(np.intp) * 256 + run.labels.ravel().clip(0, 255)
            shared += np.bincount(pairs, minlength=shared.size).reshape(shared.shape)
    union = shared.sum(axis=1, keepdims=True) + shared.sum(axis=0) - shared
    iou = (shared / union.clip(1))[1:, 1 : old.n_clusters + 1]
    colors: dict[int, str] = {}
    for new, was in zip(*linear_sum_assignment(iou, maximize=True), strict=True):
        if iou[new, was] >= _SAME_COLOR:
            colors[new] = old.colors[was]
        if iou[new, was] >= _SAME_NAME and old.names[was] != f"Cluster {was + 1}":
            names[new] = old.names[was]
    spare = spare_colors(old.colors)
    return names, [colors.get(k) or next(spare) for k in range(n_clusters)]


def shared_group(result: Segmentation, section: Section, sections: Sequence[Section]) -> str:
    """Return the group of the runs that `segment_together` made with a result, or a new one."""
    taken = {run.group for run in section.runs}
    for run in (run for other in sections for run in other.runs if run.group not in taken):
        together = "sections" in result.parameters and run.result.names == result.names
        if together and np.array_equal(run.result.spectra, result.spectra):
            return run.group
    return new_key()


def edit_together(
    runs: dict[Section, Run],
    edit: Callable[..., Segmentation],
    needs_spectra: bool = False,
    images: Sequence[Sequence[np.ndarray]] = (),
) -> list[Segmentation]:
    """Make one edit of the regions that some sections share, after fitting any brush strokes.

    The sections are laid out as one, so that they go on sharing numbers, names and spectra.
    ``edit`` is given the result, the cube or None, and each of ``images`` laid out likewise.
    """
    results = [run.result for run in runs.values()]
    painted = any(run.painted is not None for run in runs.values())
    cubes = [section.require_cube() for section in runs] if needs_spectra or painted else []
    if len(runs) == 1:
        (whole,), (run,) = results, runs.values()
        cube = cubes[0] if cubes else None
        return [
            edit(
                relabel(whole, cube, run.labels) if painted else whole,
                cube,
                *(own for (own,) in images),
            )
        ]
    if cubes:
        joint = Joint.of(cubes, results[0].recipe)
        cube, places = joint.whole, joint.places
    else:
        cube, places = None, _in_a_column([result.labels.shape for result in results])
    fields = {name: _joined([getattr(r, name) for r in results], places) for name in _ON_THE_GRID}
    hints = _joined([strokes_in(result) for result in results], places)
    whole = replace(results[0], source={}, hints=hints, **fields)  # type: ignore[arg-type]
    pixels = None
    if cube is not None and whole.gains is not None:  # or a split would find the batches
        pixels = select_pixels(cube, whole.recipe)
        cube, rest = without_gains(pixels, joint.starts, np.array([r.gains for r in results]))
        whole = replace(whole, recipe=rest, mean_spectra=whole.compared_spectra, gains=None)
    if painted:
        whole = relabel(whole, cube, _joined([run.labels for run in runs.values()], places))
    whole = edit(whole, cube, *(_joined([*each], places) for each in images))
    if pixels is not None:
        whole = as_measured(whole, pixels)
    strokes = strokes_in(whole)
    parts = [
        replace(
            whole,
            **{name: np.array(getattr(whole, name)[place]) for name in _ON_THE_GRID},  # type: ignore[arg-type]
            geometry=own.geometry,
            source=own.source,
            notes=[*own.diagnostics],
            alternatives=own.alternatives,
            gains=own.gains,
            hints=np.array(strokes[place]) if strokes.any() else None,
            alignment=own.alignment,
        )
        for own, place in zip(results, places, strict=True)
    ]
    parts = [sharing_diagnostics(part, whole) for part in parts]
    return with_fit(parts, joint.micro_clusters([part.labels for part in parts]) if cubes else None)


def _in_a_column(shapes: list[tuple[int, ...]]) -> list[tuple[slice, slice]]:
    tops = np.cumsum([0, *(rows for rows, _ in shapes)])
    return [
        (slice(t, t + rows), slice(cols)) for t, (rows, cols) in zip(tops, shapes, strict=False)
    ]


def _joined(images: list[np.ndarray], places: list[tuple[slice, slice]]) -> np.ndarray:
    grid = [max(place[axis].stop for place in places) for axis in (0, 1)]
    whole = np.zeros((*grid, *images[0].shape[2:]), np.result_type(*images))
    for image, place in zip(images, places, strict=True):
        whole[place] = image
    return whole
