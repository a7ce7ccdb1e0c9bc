"""Wang et al. 2021: Table I on synthetic data, and Table III on a subset of TDT2."""

from typing import Any

import numpy as np
from sklearn.feature_extraction.text import TfidfTransformer

from benchmarks.papers.common import markdown_table, mean_accuracy, read_documents

SIZES = (117, 62, 36, 124, 15, 24, 119, 43, 122, 338)
SNRS = (-5, -3, -1, 1, 3)
TOLERANCE = 2
# Our method and start, the paper's Table I, and the range over the six subsets of its Table III.
METHODS = {
    "KM": ("kmeans", "random", (63.4, 69.7, 74.7, 74.3, 75.6), (49.3, 84.4)),
    "KM++": ("kmeans", "kmeans++", (64.1, 70.1, 70.3, 70.8, 69.2), (47.1, 84.7)),
    "DTPP": ("ding", "random", (81.6, 85.1, 85.9, 87.0, 86.6), (45.1, 77.4)),
    "ONP-MF": ("onp-mf", "svd", (66.8, 88.3, 83.1, 89.9, 90.0), (46.1, 89.5)),
    "ONMF-S": ("choi", "random", (77.4, 79.0, 80.2, 81.3, 81.7), (50.9, 83.6)),
    "HALS": ("kimura", "random", (76.3, 86.0, 88.1, 89.6, 89.4), (47.8, 85.1)),
    "SNCP": ("sncp", "random", (91.5, 91.9, 92.0, 92.5, 92.8), (56.8, 88.1)),
    "NSNCP": ("nsncp", "random", (90.1, 90.7, 91.8, 92.0, 92.2), (54.1, 88.6)),
}


def synthetic_data(snr: float) -> tuple[np.ndarray, np.ndarray]:
    """Return 1,000 x 2,000 values in ten clusters, with 5 % outliers that keep their class."""
    rng = np.random.default_rng(0)
    classes = np.repeat(np.arange(len(SIZES)), SIZES)
    clean = rng.random((len(SIZES), 2000))[classes]
    noise, wanted = rng.standard_normal(clean.shape), np.linalg.norm(clean) / 10 ** (snr / 20)
    for _ in range(30):  # clipping at 0 removes noise, so scale and clip until the SNR holds
        noise = np.maximum(noise * (wanted / np.linalg.norm(noise)), -clean)
    X = clean + noise
    outliers = rng.choice(len(X), len(X) // 20, replace=False)
    X[outliers] = 5 * rng.random((len(outliers), X.shape[1]))
    return X.astype(np.float32), classes


def synthetic_report(replicates: int) -> str:
    sets = [synthetic_data(snr) for snr in SNRS]
    rows, verdicts = [], []
    for name, (method, init, printed, _) in METHODS.items():
        found = [100 * mean_accuracy(*data, method, init, replicates) for data in sets]
        rows.append([name, *(f"{a:.1f} ({b:.1f})" for a, b in zip(found, printed, strict=True))])
        if name.endswith("NCP"):
            close = np.count_nonzero(np.abs(np.subtract(found, printed)) <= TOLERANCE)
            verdicts.append(f"{name} is within {TOLERANCE} points at {close} of {len(SNRS)} SNRs.")
    table = markdown_table(["method", *(f"{snr} dB" for snr in SNRS)], rows)
    return f"{table}\n\nRuns from each random start: {replicates} (the paper: 20). " + " ".join(
        verdicts
    )


def tdt2_report(replicates: int) -> str:
    rng = np.random.default_rng(0)
    counts, classes = read_documents("tdt2", "X")
    # From the smaller classes, which gives about the size of the paper's fifth subset.
    names, sizes = np.unique(classes, return_counts=True)
    chosen = np.isin(classes, rng.choice(names[sizes < 200], 10, replace=False))
    sets = {"TDT2": _tfidf(counts[chosen], classes[chosen])}
    counts, classes = read_documents("ohscal", "dtm")
    chosen = rng.choice(len(classes), 1000, replace=False)
    sets["ohscal"] = _tfidf(counts[chosen], classes[chosen])
    rows = []
    for name, (method, init, _, (low, high)) in METHODS.items():
        found = [100 * mean_accuracy(*data, method, init, replicates) for data in sets.values()]
        rows.append([name, f"({low} to {high})", *(f"{value:.1f}" for value in found)])
    titles = [f"{name}, {X.shape[0]:,} documents" for name, (X, _) in sets.items()]
    table = markdown_table(["method", "printed, over six subsets", *titles], rows)
    return f"{table}\n\nRuns from each random start: {replicates}."


def _tfidf(counts: Any, classes: np.ndarray) -> tuple[Any, np.ndarray]:
    return TfidfTransformer().fit_transform(counts[:, counts.sum(axis=0) > 0]), classes
