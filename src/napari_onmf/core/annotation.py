"""Ground truth on a cube's grid, with the names and colours of its classes."""

from dataclasses import dataclass, field
from pathlib import Path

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
    files : tuple of pathlib.Path
        The files that it was read from. No writer replaces them.
    """

    labels: np.ndarray
    names: dict[int, str] = field(default_factory=dict)
    colors: dict[int, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.labels, dtype=dtype, copy=copy)
