"""Wang et al. 2021, Table I: accuracy on synthetic data."""

import numpy as np

from benchmarks.papers.common import markdown_table, mean_accuracy

SIZES = (117, 62, 36, 124, 15, 24, 119, 43, 122, 338)
SNRS = (-5, -3, -1, 1, 3)
TOLERANCE = 2
# Our method and start, and the paper's figures.
METHODS = {
    "KM": ("kmeans", "random", (63.4, 69.7, 74.7, 74.3, 75.6)),
    "KM++": ("kmeans", "kmeans++", (64.1, 70.1, 70.3, 70.8, 69.2)),
    "DTPP": ("ding", "random", (81.6, 85.1, 85.9, 87.0, 86.6)),
    "ONP-MF": ("onp-mf", "svd", (66.8, 88.3, 83.1, 89.9, 90.0)),
    "ONMF-S": ("choi", "random", (77.4, 79.0, 80.2, 81.3, 81.7)),
    "HALS": ("kimura", "random", (76.3, 86.0, 88.1, 89.6, 89.4)),
    "SNCP": ("sncp", "random", (91.5, 91.9, 92.0, 92.5, 92.8)),
    "NSNCP": ("nsncp", "random", (90.1, 90.7, 91.8, 92.0, 92.2)),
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
    for name, (method, init, printed) in METHODS.items():
        found = [100 * mean_accuracy(*data, method, init, replicates) for data in sets]
        rows.append([name, *(f"{a:.1f} ({b:.1f})" for a, b in zip(found, printed, strict=True))])
        if name.endswith("NCP"):
            close = np.count_nonzero(np.abs(np.subtract(found, printed)) <= TOLERANCE)
            verdicts.append(f"{name} is within {TOLERANCE} points at {close} of {len(SNRS)} SNRs.")
    table = markdown_table(["method", *(f"{snr} dB" for snr in SNRS)], rows)
    return f"{table}\n\nRuns from each random start: {replicates} (the paper: 20). " + " ".join(
        verdicts
    )
