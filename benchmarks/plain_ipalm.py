"""Fernsel's Algorithm 4 in plain NumPy: the reference for the tuned solver's results and speed.

It shares no code with the package. There is no sketch and no compiled kernel, and it makes the
two products with X that each iteration needs, in the type of X.
"""

import numpy as np


def plain_ipalm(
    X: np.ndarray,
    mask: np.ndarray,
    K: int,
    sigma1: float,
    sigma2: float,
    tau: float,
    n_iter: int,
    *,
    inertial: bool = True,
    start: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return U and V after ``n_iter`` steps of iPALM, or of PALM if not ``inertial``.

    The rows of X are the true pixels of the 2D ``mask`` in raster order. The weights are absolute,
    as in ``result.parameters``. The start is `svd_start` unless one is given.
    """
    U, V = svd_start(X, K) if start is None else start
    W = U
    U_old, V_old, W_old = U, V, W
    dual = np.zeros((2, *mask.shape, K), X.dtype)
    damping = 0.9 if inertial else 1.0
    for i in range(1, n_iter + 1):
        beta = (i - 1) / (i + 2) if inertial else 0.0

        Y = U + beta * (U - U_old)
        step = damping / (_lmax(V @ V.T) + sigma1 * _lmax(W.T @ W) + sigma2)
        gradient = Y @ (V @ V.T) - X @ V.T + sigma1 * (W @ (W.T @ Y) - W) + sigma2 * (Y - W)
        U_old = U
        U, dual = tv_prox(Y - step * gradient, mask, tau * step, dual)

        Y = V + beta * (V - V_old)
        step = damping / _lmax(U.T @ U)
        V_old, V = V, np.maximum(Y - step * ((U.T @ U) @ Y - U.T @ X), 0)

        Y = W + beta * (W - W_old)
        step = damping / (sigma1 * _lmax(U.T @ U) + sigma2)
        gradient = sigma1 * (U @ (U.T @ Y) - U) + sigma2 * (Y - U)
        W_old, W = W, np.maximum(Y - step * gradient, 0)
    return U, V


def svd_start(X: np.ndarray, K: int, n_power: int = 4) -> tuple[np.ndarray, np.ndarray]:
    """Return NNDSVD from a randomised SVD, with the columns of U at length 1."""
    probe = np.random.default_rng(0).standard_normal((X.shape[1], K + 10)).astype(X.dtype)
    basis = np.linalg.qr(X @ probe)[0]
    for _ in range(n_power):
        basis = np.linalg.qr(X @ np.linalg.qr((basis.T @ X).T)[0])[0]
    rotation, s, right = np.linalg.svd(basis.T @ X, full_matrices=False)
    U, V = (basis @ rotation)[:, :K].copy(), right[:K].copy()
    norm = np.linalg.norm
    for k in range(K):
        u, v = U[:, k].clip(0), V[k].clip(0)
        u_minus, v_minus = (-U[:, k]).clip(0), (-V[k]).clip(0)
        if norm(u_minus) * norm(v_minus) > norm(u) * norm(v):
            u, v = u_minus, v_minus
        U[:, k], V[k] = u / norm(u), s[k] * norm(u) * v
    return U, V


def tv_prox(
    B: np.ndarray, mask: np.ndarray, weight: float, dual: np.ndarray, n_steps: int = 5
) -> tuple[np.ndarray, np.ndarray]:
    """Denoise the columns of B by Beck and Teboulle's steps from ``dual``; return both anew."""
    if weight == 0:
        return np.maximum(B, 0), dual
    image = np.zeros(dual.shape[1:], B.dtype)
    image[mask] = B
    down, right = (mask[1:] & mask[:-1])[..., None], (mask[:, 1:] & mask[:, :-1])[..., None]

    def primal(field: np.ndarray) -> np.ndarray:
        divergence = field[0] + field[1]
        divergence[1:] -= field[0, :-1]
        divergence[:, 1:] -= field[1, :, :-1]
        return np.maximum(image + weight * divergence, 0)

    ahead, t = dual, 1.0
    for _ in range(n_steps):
        x, z = primal(ahead) / (8 * weight), ahead.copy()
        z[0, :-1] += (x[1:] - x[:-1]) * down
        z[1, :, :-1] += (x[:, 1:] - x[:, :-1]) * right
        z /= np.maximum(np.sqrt(z[0] ** 2 + z[1] ** 2), 1)
        t_next = (1 + (1 + 4 * t * t) ** 0.5) / 2
        ahead, dual, t = z + (t - 1) / t_next * (z - dual), z, t_next
    return primal(dual)[mask], dual


def _lmax(gram: np.ndarray) -> float:
    return float(np.linalg.eigvalsh(gram)[-1])
