"""Signs that a map, by whatever method or edit, is not tissue.

What only the spectra can tell is measured by `MapCheck`, and kept in a result's parameters. The
diagnostics follow from that and the labels, so a merge can work them out again without the cube.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.diagnostics import Diagnostic, Remedy, note, warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation, region_sizes
from napari_onmf.core.vocabulary import words_of
from napari_onmf.methods.auto.kmeans import POLISH_SAMPLE, cluster_means
from napari_onmf.methods.auto.readings import readings_of
from napari_onmf.methods.auto.tuning import TUNING
from napari_onmf.methods.base import Problem
from napari_onmf.numerics.neighbourhoods import pairs_apart, pool
from napari_onmf.segmentation.alternatives import agreement

_EVIDENCE = "evidence"  # the key among a result's parameters
_OF_THE_MAP = {"noise", "scan_order", "total_ion_count", "collapse", "empty", "tiny", "weak_split"}
_OF_THE_RUN = {"strokes", "ambiguous"}  # of its map too, but only a run can find them
_RELEASED = {  # release 0.1.0 saved sentences without codes
    "more coherent than noise": "noise",
    "follow the scan order": "scan_order",
    "follow the total ion count": "total_ion_count",
    "clusters have collapsed": "collapse",
    "clusters ended up empty": "collapse",
    "No pixel matches cluster": "empty",
    "are hardly distinct": "weak_split",
    "fits the shared regions badly": "section_unlike",
    "of the painted pixels get their own region": "strokes",
    "drifted by": "drift_corrected",
    "stray peaks (": "strays_dropped",
}
_PAIRED_PIXELS = 2**15
_LEAST_SHARE = 0.05  # of the pixels, for a cluster to be worth a warning
_LEAST_REST = 0.01  # the share of pixels outside the largest cluster, below which it is a collapse
_FEW_PIXELS = 10
_MOST_BORDERS = 16
_SHORTEST_LINE = 20  # pixels; along fewer, a border of tissue can be straight too
_APART = 0.93  # the area under the ROC curve at which two clusters follow a quantity

Pair = tuple[int, int]


class MapCheck:
    """Measures what the spectra of a problem say about any map of its pixels.

    Parameters
    ----------
    problem : Problem
        The data. It is not kept.
    settings : dict, optional
        Those of the run, so that the reading of `auto` serves here too.
    """

    def __init__(self, problem: Problem, settings: dict[str, Any] | None = None) -> None:
        progress.report("Checking the regions")
        self._graph, readings = problem.graph, readings_of(problem, settings)
        components = readings.components
        self._order, self._chance = components.order, components.chance
        self._crowding = components.channels_per_pixel
        self._knows_noise = components.neighbours is not None
        try:
            self._embedding = readings.linear
        except InputError:  # all spectra have one shape
            self._embedding = None  # type: ignore[assignment]

    def __call__(self, labels: np.ndarray, set_aside: float = 0.0) -> dict[str, Any]:
        """Return the evidence on clusters from 0, of which a share was ``set_aside`` on purpose."""
        if labels.min() == labels.max():
            return {}
        if self._embedding is None:
            present = np.unique(labels) + 1
            return {"gradual_borders": np.column_stack([present[:-1], present[1:]]).tolist()}
        if not self._knows_noise:
            return {}
        sample = self._order[:POLISH_SAMPLE]
        centres = cluster_means(self._embedding.points[sample], labels[sample], labels.max() + 1)
        return {
            "is_noise": self._is_noise(centres, np.bincount(labels), set_aside),
            "gradual_borders": [[a + 1, b + 1] for a, b in self._gradual_borders(centres, labels)],
        }

    def _is_noise(self, centres: np.ndarray, sizes: np.ndarray, set_aside: float) -> bool:
        """Return whether clusters differ in what neighbours do not share, or miss what they do."""
        between = (centres.T * sizes) @ centres / sizes.sum()
        total, noise = self._embedding.total, self._chance * self._embedding.noise
        # The most coherent direction that a search finds in pure noise stays below this.
        limit = 1.04 + (5 + 2 * np.sqrt(self._crowding)) / np.sqrt(min(sizes.sum(), POLISH_SAMPLE))
        if np.vdot(between, total) <= limit * np.vdot(between, noise):
            return True
        least = min(0.07 * (np.count_nonzero(sizes) - 1), 0.2) * (1 - set_aside)
        return bool(np.trace(between) < least * np.trace(total - noise))

    def _gradual_borders(self, centres: np.ndarray, labels: np.ndarray) -> Iterator[Pair]:
        """Yield the pairs of large clusters that touch, with no edge in the spectra between."""
        assert self._graph is not None
        around = self._order[:_PAIRED_PIXELS]
        first, second = pairs_apart(self._graph, 3, around)
        here, there = labels[first], labels[second]
        sizes = np.bincount(labels)
        count, large = len(sizes), sizes >= _LEAST_SHARE * len(labels)
        touching = np.bincount(here * count + there, minlength=count**2).reshape(count, count)
        touching = np.triu(touching + touching.T, 1) * np.outer(large, large)
        longest = (divmod(int(at), count) for at in np.argsort(-touching, axis=None))
        pairs = [pair for pair in islice(longest, _MOST_BORDERS) if touching[pair] >= 16]
        if not pairs:
            return
        gaps = np.array([centres[one] - centres[other] for one, other in pairs])
        gaps /= np.sum(gaps**2, axis=1, keepdims=True).clip(1e-20)
        # On each of these images, the two clusters of its pair lie 1 apart.
        images = pool(self._graph, self._embedding.points @ gaps.T)
        steps, values, own = (images[first] - images[second]).T, images[around].T, labels[around]
        inside = [np.flatnonzero((here == k) & (there == k)) for k in range(count)]
        for (one, other), step, value in zip(pairs, steps, values, strict=True):
            across = np.append(
                step[(here == one) & (there == other)], -step[(here == other) & (there == one)]
            )
            usual = max(np.sum(step[inside[k]] ** 2) / max(len(inside[k]), 1) for k in (one, other))
            scatter = np.sqrt((value[own == one].var() + value[own == other].var()) / 2)
            # A cut through a smooth field is hardly steeper than the field is anywhere.
            if (across.mean() < 0.55 and np.mean(across**2) < 4 * usual) or scatter > 0.7:
                yield one, other


def diagnosed(
    result: Segmentation, evidence: dict[str, Any] | None, more: Iterable[Diagnostic] = ()
) -> Segmentation:
    """Return a result whose diagnostics describe its present map.

    Parameters
    ----------
    result : Segmentation
        Its notes on the cube and the run are kept.
    evidence : dict or None
        From `MapCheck`. None for a map whose numbers the user gave, which is not checked.
    more : iterable of Diagnostic
        Further findings on this map.
    """
    parameters = {name: value for name, value in result.parameters.items() if name != _EVIDENCE}
    areas = region_sizes(result)
    # A number that the user erased or skipped is no collapse.
    edits = {each["edit"] for each in parameters.get("edits", ())}
    is_erased = not areas.all() and not edits.isdisjoint({"relabel", "stroke", "lock"})
    found, sizes = [], _describe_sizes(areas, is_free=evidence is not None and not is_erased)
    if evidence is not None:
        parameters[_EVIDENCE], found = evidence, _describe_evidence(result, evidence)
    kept = [each for each in result.diagnostics if not describes_map(each)]
    return replace(result, parameters=parameters, notes=[*found, *kept, *sizes, *more])


def diagnosed_together(
    results: list[Segmentation], evidence: dict[str, Any], more: Iterable[Diagnostic] = ()
) -> list[Segmentation]:
    """Do as `diagnosed` does for sections that share their regions, and so their diagnostics."""
    width = max(result.labels.shape[1] for result in results)

    def stacked(name: str) -> np.ndarray:
        images = [getattr(result, name) for result in results]
        margins = [[(0, 1), (0, width - x.shape[1]), (0, 0)][: x.ndim] for x in images]
        return np.concatenate([np.pad(*pair) for pair in zip(images, margins, strict=True)])

    whole = replace(results[0], labels=stacked("labels"), memberships=stacked("memberships"))
    whole = diagnosed(whole, evidence, more)
    return [sharing_diagnostics(own, whole) for own in results]


def sharing_diagnostics(own: Segmentation, whole: Segmentation) -> Segmentation:
    """Return a section's result with the diagnostics of the map of all sections."""
    shared = _OF_THE_MAP | _OF_THE_RUN
    notes: list[str] = [each for each in whole.diagnostics if code_of(each) in shared]
    notes += [each for each in own.diagnostics if code_of(each) not in shared]
    return replace(own, notes=notes, parameters=whole.parameters)


def outdated_by(result: Segmentation, labels: np.ndarray) -> set[str]:
    """Return the codes of a run's findings that do not hold for its edited ``labels``."""
    # How well the strokes predicted each other says nothing of a map that was changed since.
    codes = {"strokes"}
    if "ambiguous" in map(code_of, result.diagnostics):  # a retouch leaves it the same map
        before, after = (each[result.labels > 0].astype(int) for each in (result.labels, labels))
        if agreement(before, after) < TUNING.different:
            codes.add("ambiguous")
    return codes


def is_checked(result: Segmentation) -> bool:
    """Return whether the spectra chose a result's regions, and not strokes or an earlier result."""
    return not result.parameters.keys() & {"stroke_accuracy", "applied_from"}


def merged_evidence(result: Segmentation, numbers: np.ndarray) -> dict[str, Any] | None:
    """Return a result's evidence for the map in which cluster ``k`` has become ``numbers[k]``."""
    if not is_checked(result):
        return None
    was_noise = any(code_of(each) == "noise" for each in result.diagnostics)
    evidence = result.parameters.get(_EVIDENCE, {"is_noise": was_noise})
    pairs = {tuple(sorted(numbers[pair].tolist())) for pair in evidence.get("gradual_borders", ())}
    return evidence | {"gradual_borders": [[a, b] for a, b in sorted(pairs) if a != b]}


def code_of(diagnostic: Diagnostic) -> str:
    """Return the code of a diagnostic, also of one that release 0.1.0 saved."""
    if diagnostic.code != "text":
        return diagnostic.code
    return next((code for words, code in _RELEASED.items() if words in diagnostic), "text")


def describes_map(diagnostic: Diagnostic) -> bool:
    """Return whether `diagnosed` works a diagnostic out again."""
    return code_of(diagnostic) in _OF_THE_MAP


def _describe_sizes(sizes: np.ndarray, is_free: bool) -> list[Diagnostic]:
    empty = np.flatnonzero(sizes == 0) + 1
    if not is_free:
        message = f"No pixel matches cluster {', '.join(map(str, empty))}."
        return [note("empty", message, empty)] if len(empty) else []
    advice = "Try fewer clusters, less smoothing or another method."
    if len(empty):
        message = f"{len(empty)} of the {len(sizes)} clusters ended up empty. {advice}"
        return [warning("collapse", message, empty)]
    if len(sizes) > 1 and (rest := sizes.sum() - sizes.max()) < _LEAST_REST * sizes.sum():
        message = (
            f"one cluster holds all but {rest:,} of the {sizes.sum():,} pixels. Unless you expect "
            f"so small a region, the clusters have collapsed. {advice}"
        )
        return [warning("collapse", message, [int(sizes.argmax()) + 1])]
    if len(tiny := np.flatnonzero(sizes <= min(_FEW_PIXELS, sizes.sum() / 300)) + 1):
        message = (
            f"Only a few pixels are in cluster {', '.join(map(str, tiny))}. They may be outliers "
            "that have taken the place of a region."
        )
        remedy = Remedy("Ask for more regions", {"n_clusters": len(sizes) + len(tiny)})
        return [note("tiny", message, tiny, remedy)]
    return []


def _describe_evidence(result: Segmentation, evidence: dict[str, Any]) -> list[Diagnostic]:
    inside, found = result.labels > 0, []
    labels = result.labels[inside]
    if not evidence or labels.min() == labels.max():
        return []
    if evidence.get("is_noise"):
        message = (
            "these regions are no more coherent than noise would give, however smooth they look. "
            "Do not trust them. Check the mask, the range and the preprocessing."
        )
        is_auto = result.parameters.get("method") == "auto"
        remedy = None if is_auto else Remedy("Use the automatic method", {"method": "auto"})
        found.append(warning("noise", message, remedy=remedy))
    pairs = [(one, other) for one, other in evidence.get("gradual_borders", ())]
    if by_scan := _by_scan(result.labels, pairs):
        message = (
            f"{_named(by_scan)} follow the scan order, as they would if the instrument or the "
            "sample had changed during the run. Compare them with a stain."
        )
        found.append(warning("scan_order", message, np.unique(by_scan)))
    # Where concentration is the signal, regions are meant to follow it.
    is_elemental = result.source.get("modality") == "elemental"
    if pairs and not is_elemental and ("normalization", "none") not in result.recipe.automatic:
        totals = (result.memberships @ result.spectra.sum(axis=1).astype(np.float32))[inside]
        by_total = [pair for pair in pairs if _tells_apart(totals, labels, pair)]
        # In most scenes some two clusters differ in brightness, so it must concern much of it.
        if np.isin(labels, by_total).mean() >= 0.5:
            words = words_of(result)
            total = "total ion count or brightness" if words.channel == "channel" else words.total
            message = (
                f"{_named(by_total)} follow the {total}, with no edge in the shape of the spectra "
                "between them. Uneven preparation or light would do that. Check the normalisation."
            )
            found.append(warning("total_ion_count", message, np.unique(by_total)))
    return found


def _named(pairs: list[Pair]) -> str:
    *others, last = map(str, np.unique(pairs))
    return f"clusters {', '.join(others)} and {last}"


def _tells_apart(values: np.ndarray, labels: np.ndarray, pair: Pair) -> bool:
    """Return whether a threshold on ``values`` nearly parts two clusters."""
    step = 1 + len(labels) // 2**16 * 2
    one, other = (np.sort(values[::step][labels[::step] == k]) for k in pair)
    below = sum(np.searchsorted(other, one, side).sum() for side in ("left", "right"))
    area = below / max(2 * len(one) * len(other), 1)
    return bool(len(one) and len(other) and max(area, 1 - area) >= _APART)


def _by_scan(image: np.ndarray, gradual: list[Pair]) -> list[Pair]:
    """Return the pairs of clusters that a change during the run would explain.

    Their border runs along the scan lines: roughly where it is gradual, and exactly where it is
    an edge. Layers of tissue meet at edges, and are never so straight.
    """
    image = image.reshape(-1, image.shape[-1])
    above, below = image[:-1], image[1:]
    rows, cols = np.nonzero((above != below) & (above > 0) & (below > 0))
    low, high = np.sort([above[rows, cols], below[rows, cols]], axis=0).astype(int)
    codes, lengths = np.unique(low * 256 + high, return_counts=True)
    lines, across = np.nonzero(image)
    labels, width, found = image[lines, across], across.std(), []
    for code in codes[np.argsort(-lengths)[:_MOST_BORDERS]]:
        pair, on = (int(code // 256), int(code % 256)), low * 256 + high == code
        if np.count_nonzero(on) < 8 or cols[on].std() < 0.5 * width:
            continue
        # Speckle puts part of a border anywhere, so its quartiles are compared.
        down, along = (np.ptp(np.quantile(x[on], [0.25, 0.75])) for x in (rows, cols))
        is_level = down < 0.3 * along
        if pair not in gradual:
            # A sudden change falls within one line, so its border lies on that and the next.
            on_two = np.convolve(np.bincount(rows[on]), [1, 1])
            line = np.count_nonzero(image[int(np.median(rows[on]))])
            is_level = line >= _SHORTEST_LINE and on_two.max() >= 0.95 * line
        if is_level and _tells_apart(lines, labels, pair):
            found.append(pair)
    return found
