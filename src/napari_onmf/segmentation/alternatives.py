"""The other maps that fit a cube, and the warning that one of them fits about as well."""

from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.diagnostics import Diagnostic, Remedy, warning
from napari_onmf.core.results.alternative import Alternative
from napari_onmf.methods.auto.hierarchy import separations
from napari_onmf.methods.auto.method import AUTO
from napari_onmf.methods.auto.readings import COARSE, TITLES, Readings, readings_of
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.methods.base import Problem
from napari_onmf.methods.driver import run
from napari_onmf.segmentation.finish import number_by_size
from napari_onmf.segmentation.pixels import Pixels

_FEWEST_COARSE = 2048  # pixels; a smaller image is only a few pooled patches


def find_alternatives(
    problem: Problem, pixels: Pixels, settings: dict[str, Any], labels: np.ndarray
) -> tuple[list[Alternative], list[Diagnostic]]:
    """Return the maps of the other readings that really differ, and any warning.

    Parameters
    ----------
    problem : Problem
        The data, which `auto` has just solved.
    pixels : Pixels
        Their places.
    settings : dict
        Those of that run.
    labels : numpy.ndarray
        Its clusters, from 0.

    Returns
    -------
    list of Alternative
        The best fit first.
    list of Diagnostic
    """
    count = problem.n_clusters
    if count < 2:
        return [], []
    readings = readings_of(problem, settings)
    others = [name for name in readings.names if name != problem.resolved["reading"]]
    if COARSE in others and len(labels) < _FEWEST_COARSE:
        others.remove(COARSE)
    own, found = labels[readings.sample], []
    shown = [own]
    for done, name in enumerate(others):
        with progress.one_step("Trying other readings", done, len(others)):
            # Most starts are already like a map that is shown, and need not be finished.
            if _is_new(readings.sampled(name, count), shown):
                again = run(AUTO, problem.apart(), settings | {"reading": name}).labels
                if _is_new(sampled := again[readings.sample], shown):
                    shown.append(sampled)
                    image = pixels.to_image(number_by_size(again, count)[1].astype(np.uint8))
                    alternative = Alternative(TITLES[name], image, {"reading": name})
                    lead = _lead(readings, name, sampled, own)
                    found.append((lead, agreement(own, sampled), alternative))
            readings.forget(name)
    found.sort(key=lambda entry: -entry[0])
    rivals = [
        alternative
        for lead, agreed, alternative in found
        if lead >= (TUNING.about_as_good if agreed < TUNING.very_different else TUNING.better)
    ]
    is_chosen = settings["reading"] != "auto"
    return [entry[2] for entry in found], [] if is_chosen else _describe(rivals)


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    """Return the adjusted Rand index of two labellings from 0."""
    # scikit-learn's would add a second to the first run, for its import.
    count = int(max(first.max(), second.max())) + 1
    table = np.bincount(first * count + second, minlength=count**2).reshape(count, count)
    both, rows, columns, total = (
        float(np.sum(n * (n - 1.0))) for n in (table, table.sum(1), table.sum(0), table.sum())
    )
    expected = rows * columns / total
    spare = (rows + columns) / 2 - expected
    return (both - expected) / spare if spare else 1.0


def _is_new(labels: np.ndarray, shown: list[np.ndarray]) -> bool:
    return all(agreement(labels, other) < TUNING.different for other in shown)


def _lead(readings: Readings, name: str, labels: np.ndarray, own: np.ndarray) -> float:
    """Return how well another map fits, beside 1 for the one that was returned."""
    if name != COARSE:
        return readings.fit(labels) / max(readings.fit(own), 1e-12)
    # Any image has a coarse map. It is a rival only if its regions are distinct mixtures.
    apart = separations(readings[name].denoised[readings.sample], labels)
    return float(TUNING.about_as_good * apart.mean() / TUNING.distinct_mixtures)


def _describe(rivals: list[Alternative]) -> list[Diagnostic]:
    if not rivals:
        return []
    titles = " and ".join(f"'{rival.title}'" for rival in rivals)
    message = (
        f"a very different map fits about as well: see {titles} among the other maps. The spectra "
        "alone cannot say which is right, so compare them with a stain."
    )
    return [warning("ambiguous", message, remedy=Remedy("Use that map", rivals[0].options))]
