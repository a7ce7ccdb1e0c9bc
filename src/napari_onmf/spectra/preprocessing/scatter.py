"""Normalisations of optical spectra that remove more than a factor: SNV, EMSC and the continuum."""

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.core.threads import kernel

_LEAST_B = 0.05  # dividing by less would blow a spectrum up that is nothing like the mean


def snv(block: np.ndarray) -> np.ndarray:
    """Return the standard normal variate (Barnes et al. 1989). A flat spectrum gives zeros."""
    centred = block - block.mean(axis=1, keepdims=True, dtype=float)
    squares = np.einsum("ij,ij->i", centred, centred)
    return _divided(centred, np.sqrt(squares / max(block.shape[1] - 1, 1))[:, None])


class Emsc:
    """Extended multiplicative signal correction (Martens and Stark 1991).

    Each spectrum is fitted as b times the reference plus a polynomial. The polynomial is
    subtracted, and the rest is divided by b. A spectrum with next to no b gives zeros.
    """

    def __init__(self, axis: np.ndarray, reference: np.ndarray, degree: int) -> None:
        scaled = 2 * (axis - axis.min()) / (np.ptp(axis) or 1) - 1
        self._powers = np.polynomial.legendre.legvander(scaled, degree)
        self._size = float(np.abs(reference).max()) or 1.0
        model = np.column_stack([reference / self._size, self._powers])
        if len(axis) <= degree + 2 or np.linalg.matrix_rank(model, 1e-5) < degree + 2:
            raise InputError(
                f"EMSC cannot tell the mean spectrum from a polynomial of degree {degree}. Lower "
                "the degree, or keep more of the spectrum."
            )
        self._fit = np.linalg.pinv(model).T

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """Return the corrected spectra."""
        weights = block @ self._fit
        b = weights[:, :1] / self._size
        return _divided(block - weights[:, 1:] @ self._powers.T, np.where(b > _LEAST_B, b, 0))


def remove_continuum(block: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Return each spectrum divided by its continuum, so that absorptions dip below 1."""
    return _divided(block, _continuum(np.ascontiguousarray(block, np.float32), axis.astype(float)))


def _divided(block: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    return (block / np.where(sizes > 0, sizes, np.inf)).astype(np.float32)


@kernel
def _continuum(block: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Return the upper convex hull of each spectrum over a rising axis (Clark and Roush 1984)."""
    hull, corners = block.copy(), np.empty(block.shape[1], np.intp)
    for y in hull:
        count = 0
        for j in range(len(y)):
            while count > 1:
                a, b = corners[count - 2], corners[count - 1]
                if (y[b] - y[a]) * (axis[j] - axis[a]) > (y[j] - y[a]) * (axis[b] - axis[a]):
                    break
                count -= 1
            corners[count] = j
            count += 1
        for corner in range(count - 1):
            a, b = corners[corner], corners[corner + 1]
            slope = (y[b] - y[a]) / (axis[b] - axis[a]) if axis[b] > axis[a] else 0.0
            for j in range(a + 1, b):
                y[j] = y[a] + slope * (axis[j] - axis[a])
    return hull
