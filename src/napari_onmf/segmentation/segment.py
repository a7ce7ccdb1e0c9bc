"""Segment a cube: the one path that the widgets, the console and the command line share."""

import secrets
from dataclasses import replace
from typing import Any

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.core.progress import Observer, observe
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.threads import single_threaded_blas
from napari_onmf.io.inputs import open_cube, open_hints, open_mask
from napari_onmf.methods.auto.method import AUTO
from napari_onmf.methods.base import Parameter
from napari_onmf.methods.driver import run
from napari_onmf.methods.registry import get_method
from napari_onmf.segmentation.alternatives import find_alternatives
from napari_onmf.segmentation.diagnose import MapCheck, diagnosed
from napari_onmf.segmentation.finish import finish, number_by_size
from napari_onmf.segmentation.hints import Hints, as_strokes
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.segmentation.problem import pose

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

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra, on a 2D grid or a 3D stack.
    n_clusters : int, optional
        How many regions to find. With ``hints``, by default as many as were painted.
    method : str
        The name of a method; docs/methods.md lists them.
    smoothing : float
        The strength of total variation, relative to the data: 0 is off, 1 the default.
    mask : array, path, Labels layer or Shapes layer, optional
        Only pixels where it is not zero are clustered.
    random_state : int or None
        The seed. With None, one is drawn and recorded.
    hints : array, path, Labels layer or Shapes layer, optional
        Strokes that show what the regions are: a number from 1 where painted, and 0 elsewhere.
        Painted pixels keep their number. Only `auto` takes them; see docs/steering.md.
    channel_axis : int, optional
        Position of the channels: by default the last axis of an array and the first of a layer.
    normalization : {"tic", "none", "rms", "unit"}, optional
        Shorthand for that field of the recipe.
    recipe : Recipe, optional
        The preprocessing. By default each spectrum is divided by its total ion count.
    exact : bool
        Iterate on the full data even where it is wide enough to be sketched.
    progress : callable, optional
        Called with a `Progress` as the work goes on. It may raise `Cancelled`.
    **settings
        The method's own settings, such as ``max_iter`` or ``init``.

    Returns
    -------
    Segmentation
        That of the default method has up to three ``alternatives``: other maps that fit.

    Raises
    ------
    InputError
        If the data or a setting cannot be used.

    Examples
    --------
    >>> result = onmf.segment("section.imzML", 5)  # doctest: +SKIP
    >>> onmf.add_to_viewer(viewer, result)  # doctest: +SKIP
    """
    cube = open_cube(data, channel_axis)
    mask = open_mask(mask, cube)
    solver = get_method(method)
    settings = solver.settings(settings)
    n_clusters = None if n_clusters is None else N_CLUSTERS.check(n_clusters)
    smoothing = SMOOTHING.check(smoothing)
    seed = secrets.randbits(31) if random_state is None else RANDOM_STATE.check(random_state)
    exact = EXACT.check(exact)
    recipe = recipe or Recipe()
    if normalization is not None:
        recipe = replace(recipe, normalization=normalization)
    hints = as_strokes(open_hints(hints, cube), cube)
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
            return diagnosed(replace(result, hints=hints.labels * pixels.mask), None)
        labels = numbered(solution.labels) - 1
        evidence = MapCheck(problem, settings)(labels, problem.resolved.get("gradual_share", 0))
        is_default = solver.solve is AUTO.solve
        others, rivals = (
            find_alternatives(problem, pixels, settings, labels) if is_default else ([], [])
        )
        result = finish(cube, pixels, solution, parameters, [*rivals, *problem.notes])
        return diagnosed(replace(result, alternatives=others), evidence)
