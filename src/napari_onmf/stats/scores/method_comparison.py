"""Run several methods several times on one cube, and tabulate how they fare."""

import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from napari_onmf.core.diagnostics import Diagnostic, Remedy, warning
from napari_onmf.core.errors import Cancelled, InputError
from napari_onmf.core.progress import Observer, checkpoint, observe, one_step
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.io.inputs import labels_on, open_cube
from napari_onmf.methods.base import Parameter
from napari_onmf.methods.registry import get_method
from napari_onmf.segmentation.segment import RANDOM_STATE, segment
from napari_onmf.stats.scores.agreement import compare
from napari_onmf.stats.scores.consensus import Consensus, consensus_map

DEFAULT_METHODS = ("auto", "ipalm", "kmeans", "em-onmf", "li")
REPLICATES = Parameter(
    "replicates", int, 3, "How often to run each method, each time with another seed.", 1, 100
)

_STABILITY_PIXELS = 20_000


@dataclass(eq=False, repr=False)
class MethodComparison:
    """The runs of `compare_methods`. A run is known by its row's index in ``table``.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a run, with ``method``, ``replicate``, ``seed`` and

        - ``seconds``, without ``setup_seconds``;
        - ``relative_error``, the share of the data that the factors miss;
        - ``speckle``, the share of neighbouring pixels whose clusters differ;
        - ``stability``, the mean adjusted Rand index with the method's other replicates;
        - ``clusters`` that are not empty, ``n_iter`` and ``converged``;
        - with a ground truth, the scores of `compare`;
        - ``start``, the first guess: "auto" for the regions of the automatic method;
        - ``error``, which is empty unless the run failed. Its numbers are then NaN.
    setup_seconds : float
        The time for work that is done once: reading, reducing the data and compiling.
    diagnostics : list of Diagnostic
        A warning if methods started from the same regions.
    """

    table: pd.DataFrame
    setup_seconds: float
    diagnostics: list[Diagnostic] = field(default_factory=list)
    _labels: dict[int, np.ndarray] = field(default_factory=dict)
    _runs: dict[int, Callable[..., Segmentation]] = field(default_factory=dict)

    def labels(self, row: int) -> np.ndarray:
        """Return the label image of a run, at once."""
        return self._labels[self._finished(row)].astype(np.int32)

    def segmentation(self, row: int, progress: Observer | None = None) -> Segmentation:
        """Return the whole result of a run. To save memory it is made again from its seed."""
        result = self._runs[self._finished(row)](progress=progress)
        if not np.array_equal(result.labels, self._labels[row]):
            raise InputError("The cube has changed since it was compared. Compare it again.")
        return result

    def consensus(self, method: str) -> Consensus:
        """Return the consensus map of a method's replicates, with its cophenetic correlation."""
        rows = self.table.index[self.table["method"] == method]
        if rows.empty:
            compared = ", ".join(self.table["method"].unique())
            raise InputError(f"Method {method!r} was not compared. Choose from {compared}.")
        return consensus_map([self._labels[row] for row in rows if row in self._labels])

    def _finished(self, row: int) -> int:
        if row not in self.table.index:
            raise InputError(f"There is no run {row!r}. Give an index of the table.")
        if row not in self._labels:
            raise InputError(f"Run {row} failed: {self.table.at[row, 'error']}")
        return row

    def __repr__(self) -> str:
        title = f"<MethodComparison: {len(self.table)} runs>"
        return "\n".join([title, str(self.table), *self.diagnostics])


def compare_methods(
    data: Any,
    n_clusters: int,
    methods: Sequence[str] = DEFAULT_METHODS,
    replicates: int = REPLICATES.default,
    *,
    truth: Any = None,
    mask: Any = None,
    smoothing: float = 1.0,
    own_starts: bool = False,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
    random_state: int | None = 0,
    progress: Observer | None = None,
) -> MethodComparison:
    """Segment a cube with several methods at their defaults, and with several seeds each.

    A method that fails gets its message in the table, and the others go on.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra.
    n_clusters : int
        How many regions to find.
    methods : sequence of str
        Names from docs/methods.md.
    replicates : int
        Runs for each method.
    truth : Annotation, Labels layer, Shapes layer or array, optional
        Classes to score each run against; 0 is left out.
    own_starts : bool
        Whether each method makes the first guess of its paper, on channels that are not weighted.
        By default, all start from the regions of `auto`.
    mask, smoothing, recipe, channel_axis, progress
        As for `segment`.
    random_state : int or None
        The seed of every method's first replicate; the next ones count up from it.

    Returns
    -------
    MethodComparison
    """
    cube = open_cube(data, channel_axis)
    names = [methods] if isinstance(methods, str) else methods
    names = list(dict.fromkeys(get_method(name).name for name in names))
    if not names:
        raise InputError("Choose at least one method to compare.")
    replicates = REPLICATES.check(replicates)
    first_seed = secrets.randbits(30) if random_state is None else RANDOM_STATE.check(random_state)
    # A copy, since the user may paint on a layer before a run is asked for again.
    mask = None if mask is None else labels_on(mask, cube).labels != 0
    truth = None if truth is None else labels_on(truth, cube).labels
    if truth is not None and not truth.any():
        raise InputError("The ground truth labels no pixel. Number its classes from 1.")
    run = partial(segment, cube, n_clusters, smoothing=smoothing, mask=mask, recipe=recipe)

    comparison = MethodComparison(pd.DataFrame(), 0.0)
    plan = [(name, replicate) for name in names for replicate in range(replicates)]
    records, errors = [], []
    for row, (name, replicate) in enumerate(plan):
        seed = first_seed + replicate
        record: dict[str, Any] = {"method": name, "replicate": replicate + 1, "seed": seed}
        records.append(record)
        settings: dict[str, Any] = start_settings(name, own_starts)
        record["start"] = get_method(name).settings(settings).get("init", name)
        this_run = partial(run, method=name, random_state=seed, **settings)
        stage = f"{name}, replicate {replicate + 1} of {replicates}"
        try:
            with observe(progress), one_step(stage, row, len(plan)):
                if replicate == 0:  # one round fills the caches, so no run is billed for them
                    comparison.setup_seconds += _timed(partial(this_run, max_iter=1))[1]
                result, record["seconds"] = _timed(this_run)
        except Cancelled:
            raise
        except Exception as error:
            record["error"] = str(error) or type(error).__name__
            errors.append(error)
            continue
        record |= _measures(result) | ({} if truth is None else compare(result, truth).scores)
        comparison._labels[row], comparison._runs[row] = result.labels.astype(np.uint8), this_run
    if len(errors) == len(plan):
        raise errors[0]

    table = pd.DataFrame(records)
    with observe(progress), one_step("Comparing replicates", len(plan), len(plan)):
        for _, rows in table.groupby("method").groups.items():
            finished = {row: comparison._labels[row] for row in rows if row in comparison._labels}
            table.loc[list(finished), "stability"] = _stability(list(finished.values()))
    first = ["method", "replicate", "seed", "seconds"]
    rest = [column for column in table if column not in (*first, "start", "error")]
    failures = [record.get("error", "") for record in records]
    comparison.table = table[[*first, *rest, "start"]].assign(error=failures)
    comparison.diagnostics = _describe_starts(table)
    return comparison


def speckle(labels: np.ndarray) -> float:
    """Return the share of pairs of neighbouring, clustered pixels whose labels differ."""
    pairs = differing = 0
    for axis in range(labels.ndim):
        along = np.moveaxis(labels, axis, 0)
        both = (along[1:] != 0) & (along[:-1] != 0)
        pairs += int(both.sum())
        differing += int(np.sum(both & (along[1:] != along[:-1])))
    return differing / max(pairs, 1)


def start_settings(method: str, own_starts: bool) -> dict[str, str]:
    """Return the settings that give a method the start of its paper, if that is asked for."""
    parameters = get_method(method).parameters if own_starts else ()
    return {p.name: p.default_without_image for p in parameters if p.name == "init"}


def _describe_starts(table: pd.DataFrame) -> list[Diagnostic]:
    sharing = table["method"][table["start"] == "auto"].unique().tolist()
    if not (others := [name for name in sharing if name != "auto"]):
        return []
    text = (
        f"{', '.join(others)} started from the regions of the automatic method, with its weighting "
        "of the channels. They tend to end near that start, so this is no comparison of the "
        "methods as they were published."
    )
    remedy = Remedy("Use the papers' starts", {"own_starts": True})
    return [warning("shared_start", text, remedy=remedy)]


def _timed(run: Callable[[], Segmentation]) -> tuple[Segmentation, float]:
    began = time.perf_counter()
    return run(), time.perf_counter() - began


def _measures(result: Segmentation) -> dict[str, Any]:
    return {
        "relative_error": result.parameters["relative_error"],
        "speckle": speckle(result.labels),
        "stability": np.nan,
        "clusters": np.count_nonzero(np.bincount(result.labels.ravel())[1:]),
        "n_iter": result.parameters["n_iter"],
        "converged": result.parameters["converged"],
    }


def _stability(runs: list[np.ndarray]) -> np.ndarray:
    from sklearn.metrics import adjusted_rand_score

    if len(runs) < 2:
        return np.full(len(runs), np.nan)
    sample = np.random.default_rng(0).permutation(np.flatnonzero(runs[0]))[:_STABILITY_PIXELS]
    agreement = np.zeros((len(runs), len(runs)))
    for i, j in combinations(range(len(runs)), 2):
        checkpoint()
        pair = runs[i].ravel()[sample], runs[j].ravel()[sample]
        agreement[i, j] = agreement[j, i] = adjusted_rand_score(*pair)
    return agreement.sum(axis=1) / (len(runs) - 1)
