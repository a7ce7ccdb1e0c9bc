"""Liu et al. 2021: the outlier example of Figure 1, and the adjusted Rand index of Table 1."""

from typing import Any

import numpy as np
from sklearn import datasets
from sklearn.metrics import adjusted_rand_score
from sklearn.preprocessing import maxabs_scale, minmax_scale, normalize

from benchmarks.papers.common import fit, markdown_table

RUNS = 10  # as in the paper; these sets are tiny
UNIT_BOX = {"spectra_max": 1, "memberships_max": 1}
METHODS: dict[str, tuple[str, dict[str, Any]]] = {
    "k-means": ("kmeans", {}),
    "NMF, largest": ("nmf", {"assign": "largest"}),
    "NMF, k-means": ("nmf", {}),
    "bounded, largest": ("bounded", UNIT_BOX | {"assign": "largest"}),
    "bounded, k-means": ("bounded", UNIT_BOX),
}
PRINTED = {
    "wine": (datasets.load_wine, (0.371, None, 0.743, 0.749, 0.857)),
    "iris": (datasets.load_iris, (0.433, None, 0.510, 0.598, 0.618)),
    "cancer": (datasets.load_breast_cancer, (0.492, None, 0.562, 0.677, 0.746)),
}
SCALINGS = {
    "none": np.asarray,
    "range": minmax_scale,
    "maximum": maxabs_scale,
    "unit rows": normalize,
}

# The paper gives the picture, not the points: two near (1, 1), three near (2, 2), one at (8, 8).
POINTS = np.array([[1.0, 1.1], [1.1, 1.0], [1.9, 2.0], [2.0, 1.9], [2.1, 2.1], [8.0, 8.0]])
GROUPS = np.array([0, 0, 1, 1, 1, 1])
BOX = {"spectra_min": 1, "spectra_max": 2}
OUTLIER_RUNS: dict[str, tuple[str, dict[str, Any]]] = {
    "k-means": ("kmeans", {}),
    "NMF, largest": ("nmf", {"assign": "largest"}),
    "NMF, centroid": ("nmf", {"assign": "centroid"}),
    "spectra in [1, 2], largest": ("bounded", BOX | {"assign": "largest"}),
    "spectra in [1, 2], centroid": ("bounded", BOX | {"assign": "centroid"}),
}


def report(_: int) -> str:
    return f"{_outlier_table()}\n\n{_score_table()}\n\nMeans of {RUNS} random starts."


def _outlier_table() -> str:
    rows = []
    for title, (method, settings) in OUTLIER_RUNS.items():
        models = [fit(POINTS, GROUPS, method, s, init="random", **settings) for s in range(RUNS)]
        split = sum(adjusted_rand_score(GROUPS[:5], m.labels_[:5]) == 1 for m in models)
        centroids = np.array([model.components_ for model in models])
        rows.append(
            [title, f"{split} of {RUNS}", f"{centroids.min():.2f} to {centroids.max():.2f}"]
        )
    return markdown_table(["outlier example", "runs that part the two groups", "centroids"], rows)


def _score_table() -> str:
    rows = []
    for name, (load, printed) in PRINTED.items():
        raw, classes = load(return_X_y=True)
        rows.append([name, "printed", *(f"({value:.3f})" if value else "" for value in printed)])
        for scaling, scale in SCALINGS.items():
            found = [_mean_ari(scale(raw).clip(0), classes, *run) for run in METHODS.values()]
            rows.append([name, scaling, *(f"{value:.3f}" for value in found)])
    return markdown_table(["ARI", "scaling", *METHODS], rows)


def _mean_ari(X: np.ndarray, classes: np.ndarray, method: str, settings: dict[str, Any]) -> float:
    models = (fit(X, classes, method, seed, init="random", **settings) for seed in range(RUNS))
    return float(np.mean([adjusted_rand_score(classes, model.labels_) for model in models]))
