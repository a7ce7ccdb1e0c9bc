"""Compiled loops over the rows of a dense table.

With few clusters a product is limited by reading X, and BLAS spends longer repacking X than
reading it. These kernels read each value once, and take the rows to use as an index, so a mask
costs no copy.
"""

import numpy as np

from napari_onmf.core.threads import kernel

_TILE = 1024  # channels that stay in the first-level cache while several clusters use them


@kernel
def rows_times(X: np.ndarray, rows: np.ndarray, Bt: np.ndarray) -> np.ndarray:
    """Return ``X[rows] @ Bt.T``, four rows by three columns at a time."""
    n, k_count = len(rows), len(Bt)
    out = np.zeros((n + 3, k_count + 2), X.dtype)  # the margin takes the surplus of the last tiles
    zero = out[0, 0]
    for i in range(0, n, 4):
        x0, x1 = X[rows[i]], X[rows[min(i + 1, n - 1)]]
        x2, x3 = X[rows[min(i + 2, n - 1)]], X[rows[min(i + 3, n - 1)]]
        for k in range(0, k_count, 3):
            a, b, c = Bt[k], Bt[min(k + 1, k_count - 1)], Bt[min(k + 2, k_count - 1)]
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = zero
            for j in range(len(x0)):
                a0, b0, c0 = a0 + x0[j] * a[j], b0 + x0[j] * b[j], c0 + x0[j] * c[j]
                a1, b1, c1 = a1 + x1[j] * a[j], b1 + x1[j] * b[j], c1 + x1[j] * c[j]
                a2, b2, c2 = a2 + x2[j] * a[j], b2 + x2[j] * b[j], c2 + x2[j] * c[j]
                a3, b3, c3 = a3 + x3[j] * a[j], b3 + x3[j] * b[j], c3 + x3[j] * c[j]
            out[i, k], out[i + 1, k], out[i + 2, k], out[i + 3, k] = a0, a1, a2, a3
            out[i, k + 1], out[i + 1, k + 1], out[i + 2, k + 1], out[i + 3, k + 1] = b0, b1, b2, b3
            out[i, k + 2], out[i + 1, k + 2], out[i + 2, k + 2], out[i + 3, k + 2] = c0, c1, c2, c3
    return out[:n, :k_count]


def weighted_row_sums(X: np.ndarray, rows: np.ndarray, A: np.ndarray) -> np.ndarray:
    """Return ``A.T @ X[rows]``, six rows at a time."""
    out = np.zeros((A.shape[1], X.shape[1]), X.dtype)
    _add_weighted_rows(X, rows, A, out)
    return out


@kernel
def _add_weighted_rows(X: np.ndarray, rows: np.ndarray, A: np.ndarray, out: np.ndarray) -> None:
    n, n_channels = len(rows), X.shape[1]
    whole = n - n % 6
    for i in range(0, whole, 6):
        for start in range(0, n_channels, _TILE):
            stop = min(start + _TILE, n_channels)
            x0, x1 = X[rows[i], start:stop], X[rows[i + 1], start:stop]
            x2, x3 = X[rows[i + 2], start:stop], X[rows[i + 3], start:stop]
            x4, x5 = X[rows[i + 4], start:stop], X[rows[i + 5], start:stop]
            for k in range(A.shape[1]):
                a0, a1, a2 = A[i, k], A[i + 1, k], A[i + 2, k]
                a3, a4, a5 = A[i + 3, k], A[i + 4, k], A[i + 5, k]
                if a0 == a1 == a2 == a3 == a4 == a5 == 0:  # most of a clustering's memberships
                    continue
                total = out[k, start:stop]
                for j in range(len(total)):
                    first = a0 * x0[j] + a1 * x1[j] + a2 * x2[j]
                    total[j] += first + a3 * x3[j] + a4 * x4[j] + a5 * x5[j]
    for i in range(whole, n):
        for k in range(A.shape[1]):
            total, weight, x = out[k], A[i, k], X[rows[i]]
            for j in range(n_channels):
                total[j] += weight * x[j]


@kernel
def row_statistics(X: np.ndarray) -> np.ndarray:
    """Return each row's sum and squared length after clipping at 0, and its sum below 0.

    The last is NaN or infinite when the row holds such a value.
    """
    out = np.empty((len(X), 3))
    for i in range(len(X)):
        row = X[i]
        total = squares = below = 0.0
        for j in range(len(row)):
            value = np.float64(row[j])
            positive = value if value > 0 else 0.0
            total += positive
            squares += positive * positive
            below += value - positive
        out[i, 0], out[i, 1], out[i, 2] = total, squares, below
    return out


@kernel
def add_squared_steps(total: np.ndarray, X: np.ndarray, pairs: np.ndarray) -> None:
    """Add to each column's ``total`` the squared differences between (2, n) pairs of rows."""
    for i in range(pairs.shape[1]):
        first, second = X[pairs[0, i]], X[pairs[1, i]]
        for j in range(len(total)):
            step = first[j] - second[j]
            total[j] += step * step


@kernel
def chunk_checksums(words: np.ndarray, key: np.ndarray) -> np.ndarray:
    """Return a 64-bit multilinear hash of each stretch of ``len(key)`` 32-bit words."""
    out = np.empty((len(words) + len(key) - 1) // len(key), np.uint64)
    for i in range(len(out)):
        chunk = words[i * len(key) : (i + 1) * len(key)]
        total = np.uint64(0)
        for j in range(len(chunk)):
            total += np.uint64(chunk[j]) * np.uint64(key[j])
        out[i] = total
    return out
