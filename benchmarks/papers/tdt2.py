"""Wang et al. 2021, Tables III and IV: six subsets of TDT2, as they are and after reduction."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.manifold import spectral_embedding
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import normalize

from benchmarks.papers.common import markdown_table, mean_accuracy, read_documents
from benchmarks.papers.wang import METHODS

K = 10
DOCUMENTS = (842, 3292, 631, 1745, 1079, 4779)
NEIGHBOURS = 15
QUICK = ("KM", "KM++", "HALS")
TABLE_III = {
    "KM": (77.9, 51.7, 84.4, 49.3, 61.3, 70.2),
    "KM++": (73.5, 48.9, 84.7, 47.1, 61.7, 65.7),
    "DTPP": (70.0, 50.4, 77.4, 52.1, 45.1, 66.6),
    "ONMF-S": (81.8, 52.0, 83.6, 59.6, 50.9, 68.8),
    "ONP-MF": (85.3, 46.1, 89.5, 60.9, 59.4, 66.8),
    "HALS": (77.9, 47.8, 85.1, 54.3, 48.7, 64.4),
    "SNCP": (86.1, 56.8, 88.1, 62.0, 58.2, 70.7),
    "NSNCP": (79.7, 54.1, 88.6, 60.8, 56.4, 64.8),
}
TABLE_IV = {
    "KM": (81.6, 69.0, 83.1, 86.3, 89.1, 80.2),
    "KM++": (98.3, 83.3, 98.9, 99.6, 98.9, 90.3),
    "SNCP": (99.0, 84.3, 98.0, 99.2, 99.3, 92.7),
}
# The paper draws from 56 topics. Our copy holds the largest 30, and the rest have 818 documents.
SMALL_TOPICS = np.linspace(51, 12, 26).round().astype(int)


@cache
def subsets(with_small_topics: bool = False) -> list[tuple[Any, np.ndarray]]:
    """Return tf-idf rows and classes: ten random topics each, with as many rows as the paper's.

    A few documents of a topic that is not in the subset stand in for each small topic.
    """
    rng = np.random.default_rng(0)
    counts, classes = read_documents("tdt2", "X")
    members = [np.flatnonzero(classes == topic) for topic in np.unique(classes)]
    sizes = np.array([*map(len, members), *(SMALL_TOPICS if with_small_topics else [])])
    found = []
    for wanted in DOCUMENTS:
        drawn, others = np.split(_draw_topics(sizes, wanted, rng), [K])
        spare = (members[topic] for topic in others if topic < len(members))
        parts = [
            members[t] if t < len(members) else rng.choice(next(spare), sizes[t], replace=False)
            for t in drawn
        ]
        rows = np.sort(np.concatenate(parts))
        part = counts[rows]
        found.append((TfidfTransformer().fit_transform(part[:, part.sum(0) > 0]), classes[rows]))
    return found


def _draw_topics(sizes: np.ndarray, wanted: int, rng: np.random.Generator) -> np.ndarray:
    """Shuffle the topics until the first ten hold ``wanted`` documents, to within 5 %."""
    order = rng.permutation(len(sizes))
    while (gap := abs(sizes[order[:K]].sum() - wanted)) > 0.05 * wanted:
        inside, outside = rng.integers(K), rng.integers(K, len(sizes))
        trial = order.copy()
        trial[[inside, outside]] = order[[outside, inside]]
        if abs(sizes[trial[:K]].sum() - wanted) < gap + 0.01 * wanted:
            order = trial
    return order


def report(replicates: int, with_small_topics: bool = False) -> str:
    def score(name: str, X: Any, classes: np.ndarray) -> float:
        settings = {"nu": 1e-8} if name.endswith("NCP") else {}
        return mean_accuracy(X, classes, *METHODS[name][:2], replicates, **settings)

    sets = subsets(with_small_topics)
    sizes = [np.unique(classes, return_counts=True)[1] for _, classes in sets]
    spans = ["in a topic", *(f"{size.min()} to {size.max():,}" for size in sizes), ""]
    printed = {name: TABLE_III[name] for name in (QUICK if with_small_topics else TABLE_III)}
    table = _table(printed, sets, score, spans)
    return f"{table}\n\nRuns from each random start: {replicates} (the paper: 10)."


def reduced_report(replicates: int) -> str:
    def score(name: str, X: np.ndarray, classes: np.ndarray) -> float:
        method, init = METHODS[name][:2]
        if method == "kmeans":  # a shift changes no distance
            return mean_accuracy(X - X.min(), classes, method, init, replicates)
        bounds = {"spectra_min": float(X.min()), "spectra_max": float(X.max())}
        return mean_accuracy(X, classes, method, init, replicates, nu=0, **bounds)

    table = _table(TABLE_IV, [(_embedded(X), classes) for X, classes in subsets()], score)
    return f"{table}\n\nRuns from each random start: {replicates} (the paper: 10)."


def _embedded(X: Any) -> np.ndarray:
    links = kneighbors_graph(X, NEIGHBOURS, metric="cosine")
    points = spectral_embedding(links + links.T, n_components=K, drop_first=False, random_state=0)
    return normalize(points)


def _table(
    printed: dict[str, tuple[float, ...]],
    sets: list[tuple[Any, np.ndarray]],
    score: Callable[[str, Any, np.ndarray], float],
    *first_rows: list[str],
) -> str:
    sizes = [f"{len(c):,} ({n:,})" for (_, c), n in zip(sets, DOCUMENTS, strict=True)]
    rows = [["documents", *sizes, ""], *first_rows]
    for name, theirs in printed.items():
        ours = [100 * score(name, *data) for data in sets]
        pairs = [*zip(ours, theirs, strict=True), (np.mean(ours), np.mean(theirs))]
        rows.append([name, *(f"{a:.1f} ({b:.1f})" for a, b in pairs)])
    return markdown_table(["subset", *"123456", "mean"], rows)
