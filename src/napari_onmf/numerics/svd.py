"""Randomised singular value decomposition through the matrix interface."""

import numpy as np
from scipy import linalg

from napari_onmf.core import progress
from napari_onmf.numerics.matrix import LowRankMatrix, Matrix


def sketch(X: Matrix, rank: int, rng: np.random.Generator, n_power: int = 4) -> LowRankMatrix:
    """Project X on its leading ``rank`` directions, found by a randomised block Krylov method.

    It chooses among the directions of all power steps, not only of the last, and so finds a faint
    region just above the noise in fewer passes.

    Parameters
    ----------
    X : Matrix
        The matrix, which is read at most ``n_power + 1`` times.
    rank : int
        The number of directions.
    rng : numpy.random.Generator
        Draws the first guess at them.
    n_power : int
        Power steps. More help where the singular values fall slowly.

    Returns
    -------
    LowRankMatrix
        Its ``right`` factor has orthonormal rows.
    """
    rank = min(rank, *X.shape)
    space = orthonormal(rng.standard_normal((X.shape[1], rank), dtype=np.float32).astype(X.dtype))
    images = X.gram_dot(space)
    for _ in range(n_power - 1):
        progress.checkpoint()
        block = images[:, -rank:][:, : X.shape[1] - space.shape[1]]
        if not block.size:
            break
        for _ in range(2):  # once leaves rounding errors, which the strongest direction swamps
            block = orthonormal(block - space @ (space.T @ block))
        space, images = np.hstack([space, block]), np.hstack([images, X.gram_dot(block)])
    leading = np.linalg.eigh((space.T @ images).astype(float))[1][:, ::-1][:, :rank]
    basis = orthonormal(images @ leading.astype(X.dtype))
    return LowRankMatrix(X.dot(basis), np.ascontiguousarray(basis.T))


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns with the same span."""
    return linalg.qr(columns, mode="economic", check_finite=False)[0]


def truncated_svd(
    X: Matrix, rank: int, rng: np.random.Generator, n_power: int = 5
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the leading singular triplets of X.

    Parameters
    ----------
    X : Matrix
        The matrix.
    rank : int
        How many. Beyond the smaller side of X they are zero.
    rng : numpy.random.Generator
        Starts the power iteration.
    n_power : int
        Power steps; a sketch needs none.

    Returns
    -------
    U, s, Vt : numpy.ndarray
        Of shapes (pixels, rank), (rank,) and (rank, channels), in float64.
    """
    low_rank = X if isinstance(X, LowRankMatrix) else sketch(X, rank + 10, rng, n_power)
    basis, triangle = linalg.qr(low_rank.right.T.astype(float), mode="economic")
    left = low_rank.left @ triangle.T
    energy, rotation = np.linalg.eigh(left.T @ left)
    s, rotation = np.sqrt(np.maximum(energy[::-1][:rank], 0)), rotation[:, ::-1][:, :rank]
    U = left @ rotation / np.where(s > 0, s, 1)
    Vt = (basis @ rotation).T
    missing = (0, rank - len(s))
    return np.pad(U, [(0, 0), missing]), np.pad(s, missing), np.pad(Vt, [missing, (0, 0)])


def largest_eigenvalue(gram: np.ndarray) -> float:
    """Return the largest eigenvalue of a small symmetric matrix, floored just above zero."""
    return max(float(np.linalg.eigvalsh(gram.astype(float))[-1]), 1e-30)
