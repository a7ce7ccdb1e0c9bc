"""Segment a cube: the one path that the widgets, the console and the command line share."""

import secrets
from dataclasses import replace
from typing import Any

import numpy as np

from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.recipe import Recipe
from napari_onmf.errors import InputError
from napari_onmf.methods.core.base import Parameter
from napari_onmf.methods.core.driver import run
from napari_onmf.methods.registry import get_method
from napari_onmf.pipeline.doubts import find_doubts
from napari_onmf.pipeline.finish import finish, number_by_size
from napari_onmf.pipeline.hints import Hints, as_strokes
from napari_onmf.pipeline.pixels import select_pixels
from napari_onmf.pipeline.problem import pose
from napari_onmf.pipeline.segmentation import Segmentation
from napari_onmf.progress import Observer, observe
from napari_onmf.threads import single_threaded_blas

N_CLUSTERS = Parameter("n_clusters", int, 5, "How many regions to find.", minimum=1, maximum=255)
SMOOTHING = Parameter(
    "smoothing",
    float,
    1.0,
    "How much neighbouring pixels are drawn into the same region. 0 is off, 1 suits most data.",
    maximum=100,
)
RANDOM_STATE = Parameter("random_state", int, None, "The same seed gives the same result.")
EXACT = Parameter(
    "exact", bool, False, "Work on the full data, not on a compressed copy. Much slower."
)


def segment(
    data: Any,
    n_clusters: int | None = None,
    method: str = "auto",
    smoothing: float = 1.0,
    mask: Any = None,
    random_state: int | None = 0,
    *,
    hints: Any = None,
    channel_axis: int | None = None,
    normalization: str | None = None,
    recipe: Recipe | None = None,
    exact: bool = False,
    progress: Observer | None = None,
    **settings: Any,
) -> Segmentation:
    """Divide a cube into regions of like spectra.

    `napari_onmf.segment` describes the arguments, and opens those that are paths.
    """
    solver = get_method(method)
    settings = solver.settings(settings)
    n_clusters = None if n_clusters is None else N_CLUSTERS.check(n_clusters)
    smoothing = SMOOTHING.check(smoothing)
    seed = secrets.randbits(31) if random_state is None else RANDOM_STATE.check(random_state)
    exact = EXACT.check(exact)
    recipe = recipe or Recipe()
    if normalization is not None:
        recipe = replace(recipe, normalization=normalization)
    cube = as_cube(data, channel_axis)
    hints = as_strokes(hints, cube)
    if hints is None and n_clusters is None:
        raise InputError(
            "n_clusters must be a whole number unless hints are painted; suggest_clusters can "
            "propose one."
        )
    if hints is not None and not solver.takes_hints:
        raise InputError(f"Method {solver.name!r} cannot follow painted hints: use 'auto'.")
    with observe(progress), single_threaded_blas():
        pixels = select_pixels(cube, recipe, mask)
        strokes = None if hints is None else Hints.on(pixels, hints.labels)
        count = strokes.count(n_clusters) if strokes else N_CLUSTERS.check(n_clusters)
        problem = pose(pixels, solver, count, smoothing, seed, exact, settings)
        problem.hints = strokes.rows if strokes else None

        def numbered(labels: np.ndarray) -> np.ndarray:
            if strokes:
                return strokes.numbers(labels, count)[labels]
            return number_by_size(labels, count)[1]

        solution = run(solver, problem, settings, lambda labels: pixels.to_image(numbered(labels)))
        parameters = {
            "method": solver.name,
            "n_clusters": count,
            "smoothing": smoothing,
            "random_state": seed,
            "exact": exact,
            "masked": mask is not None,
            "settings": settings,
            **problem.resolved,
        }
        if strokes:  # held-out strokes have tested these regions already
            solution, notes = strokes.numbered(solution), problem.notes + strokes.notes
            result = finish(cube, pixels, solution, parameters, notes, renumber=False)
            for number in hints.names.keys() & strokes.painted.tolist():
                result.names[number - 1] = hints.names[number]
            return replace(result, hints=hints.labels * pixels.mask)
        labels = numbered(solution.labels) - 1
        doubts = find_doubts(problem, labels, pixels.sums, settings.get("low_counts", True))
        return finish(cube, pixels, solution, parameters, doubts + problem.notes)
