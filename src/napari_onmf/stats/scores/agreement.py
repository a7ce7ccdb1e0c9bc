"""Score a clustering against ground truth."""

from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from scipy.stats import entropy

from napari_onmf.core.errors import InputError
from napari_onmf.core.labelling import attached, on_grid, own_grid
from napari_onmf.core.results.segmentation import Segmentation, cluster_color
from napari_onmf.io.inputs import open_labels

_MAX_CELLS = 2**22  # of the confusion matrix


class Score(NamedTuple):
    """What a score is called, which way is good, and what it means."""

    title: str
    higher_is_better: bool
    meaning: str


SCORES = {
    "vd_n": Score(
        "Van Dongen (normalised)",
        False,
        "Pixels outside the best overlap of each cluster and each class. 0 is perfect.",
    ),
    "vi_n": Score(
        "Variation of information (normalised)",
        False,
        "Information that clusters and classes do not share. 0 is perfect.",
    ),
    "entropy": Score(
        "Entropy (bits)", False, "How mixed the classes are inside a cluster. 0 is pure."
    ),
    "accuracy": Score(
        "Accuracy",
        True,
        "Share of pixels that are right when each cluster is paired with one class. 1 is perfect.",
    ),
    "ari": Score(
        "Adjusted Rand index", True, "Agreement on pairs of pixels. 0 is chance, 1 is perfect."
    ),
    "nmi": Score(
        "Normalised mutual information",
        True,
        "Information that clusters and classes share. 1 is perfect.",
    ),
}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """How clusters agree with the classes of a ground truth.

    Attributes
    ----------
    scores : dict
        ``vd_n``, ``vi_n``, ``entropy``, ``accuracy``, ``ari`` and ``nmi``; see `table`.
    confusion : pandas.DataFrame
        Pixel counts, with a row for each class number and a column for each cluster number.
    matching : dict
        The class of each cluster, paired one to one so that most pixels agree. A cluster that is
        left over has no entry.
    dice : dict
        For each class, the Dice overlap with its cluster; 0 if it has none.
    disagreement : numpy.ndarray
        1 at labelled pixels whose cluster is not paired with their class, else 0.
    class_names : dict
        The name of each class.
    colors : dict
        For each cluster, the ``#rrggbb`` colour of its class, or one that no class has.
    notes : tuple of str
        What the user should know about the pixels that were scored.
    """

    scores: dict[str, float]
    confusion: pd.DataFrame
    matching: dict[int, int]
    dice: dict[int, float]
    disagreement: np.ndarray
    class_names: dict[int, str]
    colors: dict[int, str]
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """The scores by key, with the columns ``title``, ``value`` and ``better``."""
        rows = [
            (score.title, self.scores[key], "higher" if score.higher_is_better else "lower")
            for key, score in SCORES.items()
        ]
        return pd.DataFrame(rows, pd.Index(SCORES, name="score"), ["title", "value", "better"])

    def __repr__(self) -> str:
        return f"<Comparison: {', '.join(f'{k} {v:.3f}' for k, v in self.scores.items())}>"


def compare(labels: Any, truth: Any) -> Comparison:
    """Compare clusters with ground truth, on the pixels that the truth labels.

    The numbers of clusters and classes may differ. Labelled pixels with cluster 0 count as one
    more cluster, so that masking out hard pixels does not remove them from the score. Pixels
    that were painted as hints for a result are left out.

    Parameters
    ----------
    labels : Segmentation, Labels layer, array or path
        The clusters, in any number of dimensions.
    truth : Annotation, Labels layer, Shapes layer, array or path
        The classes; 0 is left out. An array must have the shape of ``labels``, and a layer is
        mapped through its transform.

    Returns
    -------
    Comparison

    References
    ----------
    Fernsel, "Spatially Coherent Clustering Based on Orthogonal Nonnegative Matrix
    Factorization", Journal of Imaging 7(10), 2021, Table 2.
    """
    labels = open_labels(labels)
    truth = open_labels(truth, labels if isinstance(labels, Segmentation) else None)
    found, geometry = own_grid(labels)
    known = on_grid(truth, found.labels.shape, geometry)
    scored = known.labels != 0
    if not scored.any():
        raise InputError("The ground truth labels no pixel. Number its classes from 1.")
    notes = []
    result = attached(labels, Segmentation)
    hints = None if result is None else result.hints
    if hints is not None and hints.shape == scored.shape and hints[scored].any():
        notes.append(
            f"{np.count_nonzero(hints[scored]):,} labelled pixels were painted as hints, and are "
            "left out of the scores."
        )
        scored &= hints == 0
        if not scored.any():
            raise InputError(
                "Every labelled pixel was painted as a hint, so none is left to score."
            )
    classes, rows = np.unique(known.labels[scored], return_inverse=True)
    clusters, columns = np.unique(found.labels[scored], return_inverse=True)
    shape = len(classes), len(clusters)
    if shape[0] * shape[1] > _MAX_CELLS:
        raise InputError(
            f"{shape[1]:,} clusters and {shape[0]:,} classes are too many to compare. "
            "Check that both are label images, not intensities."
        )
    counts = np.bincount(rows * shape[1] + columns, minlength=shape[0] * shape[1]).reshape(shape)

    overlaps = 2 * counts / np.add.outer(counts.sum(axis=1), counts.sum(axis=0))
    # Dice settles ties, and weighs less than one pixel, so the numbering never decides.
    best = linear_sum_assignment(counts + overlaps / (min(shape) + 1), maximize=True)
    paired = np.zeros(shape, bool)
    paired[best] = counts[best] > 0
    matching = {int(clusters[j]): int(classes[i]) for j, i in np.argwhere(paired.T)}
    disagreement = np.zeros(scored.shape, np.uint8)
    disagreement[scored] = ~paired[rows, columns]

    if clusters[0] == 0:
        notes.append(
            f"{counts[:, 0].sum():,} of the {counts.sum():,} labelled pixels are in no cluster. "
            "They are scored as one more cluster, number 0."
        )
    class_colors = {k: known.colors.get(k) or cluster_color(k) for k in classes.tolist()}
    return Comparison(
        scores=_scores(counts, paired),
        confusion=pd.DataFrame(
            counts, pd.Index(classes, name="class"), pd.Index(clusters, name="cluster")
        ),
        matching=matching,
        dice=dict(zip(classes.tolist(), (overlaps * paired).sum(axis=1).tolist(), strict=True)),
        disagreement=disagreement,
        class_names={k: known.names.get(k, f"Class {k}") for k in classes.tolist()},
        colors=_matched_colors(np.unique(found.labels).tolist(), matching, class_colors),
        notes=tuple(notes),
    )


def _scores(counts: np.ndarray, paired: np.ndarray) -> dict[str, float]:
    """Return the scores of a (classes, clusters) table. A score of 0 / 0 means full agreement."""
    n = int(counts.sum())
    class_sizes, cluster_sizes = counts.sum(axis=1), counts.sum(axis=0)
    missed = 2 * n - counts.max(axis=0).sum() - counts.max(axis=1).sum()
    worst = 2 * n - class_sizes.max() - cluster_sizes.max()

    of_classes, of_clusters, joint = (
        entropy(sizes, base=2) for sizes in (class_sizes, cluster_sizes, counts.ravel())
    )
    total = of_classes + of_clusters
    nmi = float(np.clip(2 * (total - joint) / total, 0, 1)) if total else 1.0

    # Python's integers, because products of pair counts overflow 64 bits on a large image.
    together, in_classes, in_clusters, pairs = (
        sum(size * (size - 1) for size in sizes.tolist())
        for sizes in (counts[counts > 1], class_sizes, cluster_sizes, np.array([n]))
    )
    chance = in_classes * in_clusters
    most = (in_classes + in_clusters) * pairs - 2 * chance
    return {
        "vd_n": float(missed / worst) if worst else 0.0,
        "vi_n": 1 - nmi,
        "entropy": max(float(joint - of_clusters), 0.0),
        "accuracy": float(counts[paired].sum() / n),
        "ari": 2 * (together * pairs - chance) / most if most else 1.0,
        "nmi": nmi,
    }


def _matched_colors(
    clusters: list[int], matching: dict[int, int], class_colors: dict[int, str]
) -> dict[int, str]:
    taken = set(class_colors.values())
    spare = (color for color in map(cluster_color, count(1)) if color not in taken)
    return {k: class_colors[matching[k]] if k in matching else next(spare) for k in clusters if k}
