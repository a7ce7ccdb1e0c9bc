"""Ground truth on a cube's grid, with the names and colours of its classes."""

from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Annotation:
    """Classes of pixels. It can stand wherever an array of labels can.

    Attributes
    ----------
    labels : numpy.ndarray
        Whole numbers; 0 is unlabelled.
    names, colors : dict
        A name and a ``#rrggbb`` colour for each class that has one.
    notes : tuple of str
        What the reader had to assume or leave out, in sentences for the user.
    """

    labels: np.ndarray
    names: dict[int, str] = field(default_factory=dict)
    colors: dict[int, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.labels, dtype=dtype, copy=copy)
