"""A second reading of a cube, which a result offers beside its own."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Alternative:
    """Another map that fits the cube, and differs from the one that was returned.

    Attributes
    ----------
    title : str
        How it reads the cube, such as "coarser".
    labels : numpy.ndarray
        The map, on the result's grid.
    options : dict
        The arguments that, added to the same call, make `segment` return it.
    """

    title: str
    labels: np.ndarray
    options: dict[str, Any]
