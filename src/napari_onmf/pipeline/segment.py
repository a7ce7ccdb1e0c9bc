"""Segment a cube: the one path that the widgets, the console and the command line share."""

import secrets
from dataclasses import replace
from typing import Any

from napari_onmf.cube.convert import as_cube
from napari_onmf.cube.recipe import Recipe
from napari_onmf.errors import InputError
from napari_onmf.methods.core.base import Parameter
from napari_onmf.methods.core.driver import run
from napari_onmf.methods.registry import get_method
from napari_onmf.numerics.threads import single_threaded_blas
from napari_onmf.pipeline.doubts import find_doubts
from napari_onmf.pipeline.finish import finish, number_by_size
from napari_onmf.pipeline.pixels import select_pixels
from napari_onmf.pipeline.problem import pose
from napari_onmf.pipeline.segmentation import Segmentation
from napari_onmf.progress import Observer, observe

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
    n_clusters: int,
    method: str = "auto",
    smoothing: float = 1.0,
    mask: Any = None,
    random_state: int | None = 0,
    *,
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
    if n_clusters is None:
        raise InputError("n_clusters must be a whole number; suggest_clusters can propose one.")
    n_clusters, smoothing = N_CLUSTERS.check(n_clusters), SMOOTHING.check(smoothing)
    seed = secrets.randbits(31) if random_state is None else RANDOM_STATE.check(random_state)
    exact = EXACT.check(exact)
    recipe = recipe or Recipe()
    if normalization is not None:
        recipe = replace(recipe, normalization=normalization)
    cube = as_cube(data, channel_axis)
    with observe(progress), single_threaded_blas():
        pixels = select_pixels(cube, recipe, mask)
        problem = pose(pixels, solver, n_clusters, smoothing, seed, exact, settings)
        solution = run(
            solver,
            problem,
            settings,
            lambda labels: pixels.to_image(number_by_size(labels, n_clusters)[1]),
        )
        labels = number_by_size(solution.labels, n_clusters)[1] - 1
        parameters = {
            "method": method,
            "n_clusters": n_clusters,
            "smoothing": smoothing,
            "random_state": seed,
            "exact": exact,
            "masked": mask is not None,
            "settings": settings,
        }
        doubts = find_doubts(problem, labels, pixels.sums, settings.get("low_counts", True))
        return finish(cube, pixels, solution, parameters | problem.resolved, doubts + problem.notes)
