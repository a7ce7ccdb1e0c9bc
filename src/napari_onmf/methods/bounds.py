"""Element-wise bounds on a factor: declaring them, checking them and projecting on them."""

import math
from dataclasses import dataclass

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.methods.base import Parameter

Bound = float | np.ndarray | None


def bound_parameter(name: str, help_text: str, minimum: float = 0) -> Parameter:
    """Declare an optional bound, which is a number or an array."""
    return Parameter(name, float, None, help_text, minimum, allows_array=True, absolute=True)


SPECTRA_MIN = bound_parameter(
    "spectra_min",
    "The lowest intensity that a cluster's spectrum may have, after normalisation.",
    -math.inf,
)
SPECTRA_MAX = bound_parameter(
    "spectra_max",
    "The highest intensity that a cluster's spectrum may have, after normalisation.",
    -math.inf,
)


@dataclass(frozen=True)
class Box:
    """The factors with ``lower <= factor <= upper``. Calling it projects a factor on them."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def checked(
        cls,
        name: str,
        lower: Bound,
        upper: Bound,
        like: np.ndarray,
        scale: np.ndarray | float = 1.0,
    ) -> "Box":
        """Return the box for a factor such as ``like``, from the settings ``name``_min and _max."""
        low = np.asarray(0.0 if lower is None else lower, float)
        high = np.asarray(math.inf if upper is None else upper, float)
        for end, bound in ("min", low), ("max", high):
            sizes = zip(bound.shape[::-1], like.shape[::-1], strict=False)
            if bound.ndim > 2 or any(size not in (1, wanted) for size, wanted in sizes):
                raise InputError(
                    f"{name}_{end} has shape {bound.shape}, but the {name} have shape "
                    f"{like.shape}. Give a number, or an array that broadcasts to that shape."
                )
        if (low > high).any() or np.isinf(low).any() or not (low.any() or high.any()):
            raise InputError(
                f"The bounds on the {name} leave no room. {name}_min must be finite and no more "
                f"than {name}_max, and they cannot both be 0."
            )
        largest = np.finfo(like.dtype).max
        return cls(
            *((end * scale).clip(-largest, largest).astype(like.dtype) for end in (low, high))
        )

    def __call__(self, factor: np.ndarray) -> np.ndarray:
        """Return the nearest factor inside the box."""
        return np.clip(factor, self.lower, self.upper)


def any_given(*bounds: Bound) -> bool:
    """Return whether the user set any of these bounds."""
    return any(bound is not None for bound in bounds)


def member_scale(U: np.ndarray, V: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rescale a start so that memberships are about 1, and spectra look like single pixels."""
    typical = np.sum(U**2, axis=0) / np.maximum(U.sum(axis=0), 1e-30)
    typical[typical == 0] = 1
    return U / typical, V * typical[:, None]
