"""Arrays in which one value stands for missing data."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Blanked:
    """A lazy array with 0 in place of ``marker``, so that such pixels are not clustered."""

    array: Any
    marker: float

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the array."""
        return self.array.shape

    @property
    def dtype(self) -> np.dtype:
        """That of the array."""
        return self.array.dtype

    @property
    def chunks(self) -> tuple[int, ...] | None:
        """Those of the array, if it has any."""
        return getattr(self.array, "chunks", None)

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        values = np.asarray(self.array[index])
        if math.isnan(self.marker):
            missing = np.isnan(values)
        else:
            # Headers round the usual marker, the lowest float32, to a few digits.
            slack = 2e-6 * abs(self.marker) if self.dtype.kind == "f" else 0
            low, high = np.float64(self.marker - slack), np.float64(self.marker + slack)
            missing = (values >= low) & (values <= high)
        return np.where(missing, values.dtype.type(0), values)
