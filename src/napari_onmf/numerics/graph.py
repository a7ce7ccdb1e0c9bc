"""The graph of pixels inside a mask, on which total variation is measured."""

import numpy as np

from napari_onmf.core.lazy import cached_property

_LONGEST_RUN = 256  # pixels; keeps a kernel's scratch space in the first-level cache


class PixelGraph:
    """Edges between each pixel of a mask and its next neighbour along every axis.

    Pixels are numbered in raster order. No edge leaves the mask, so ragged outlines, holes and
    separate sections need no special care.

    Parameters
    ----------
    mask : numpy.ndarray
        Boolean image with two or three axes.
    spacing : tuple of float, optional
        Distance between pixels along each axis. Edges count less along coarser axes.

    Attributes
    ----------
    forward, backward : numpy.ndarray
        (axes, pixels): the next and the previous pixel, or the pixel itself where there is none.
    weights : numpy.ndarray
        The weight of the edges along each axis. In the plane of a section the larger one is 1.
    """

    def __init__(self, mask: np.ndarray, spacing: tuple[float, ...] | None = None) -> None:
        self.mask = mask
        self.n_pixels = int(np.count_nonzero(mask))
        distances = np.asarray(spacing or (1.0,) * mask.ndim, float)
        self.weights = distances[-2:].min() / distances
        own = np.arange(self.n_pixels, dtype=np.int32)
        number = np.full(mask.shape, -1, np.int32)
        number[mask] = own
        self.forward = np.tile(own, (mask.ndim, 1))
        self.backward = self.forward.copy()
        for axis in range(mask.ndim):
            before = (slice(None),) * axis
            first, second = number[(*before, slice(-1))], number[(*before, slice(1, None))]
            joined = (first >= 0) & (second >= 0)
            first, second = first[joined], second[joined]
            self.forward[axis, first] = second
            self.backward[axis, second] = first

    @cached_property
    def runs(self) -> np.ndarray:
        """Stretches of pixels whose neighbours all lie at the same offsets, so loops vectorise.

        Each row holds start, stop, the offset forward along each axis, and the offset backward.
        An offset of 0 means no edge.
        """
        own = np.arange(self.n_pixels, dtype=np.int32)
        offsets = np.concatenate([self.forward - own, own - self.backward])
        begins = np.ones(self.n_pixels, bool)
        begins[1:] = (offsets[:, 1:] != offsets[:, :-1]).any(axis=0)
        begins[::_LONGEST_RUN] = True
        starts = np.flatnonzero(begins)
        stops = np.append(starts[1:], self.n_pixels)
        return np.ascontiguousarray(np.column_stack([starts, stops, offsets[:, starts].T]))

    @cached_property
    def neighbours(self) -> np.ndarray:
        """(pixels, 2 axes): `forward` and then `backward`, laid out for loops over the pixels."""
        return np.ascontiguousarray(np.vstack([self.forward, self.backward]).T)

    @property
    def bonds(self) -> np.ndarray:
        """The weight of the edge to each column of `neighbours`, in float32."""
        return np.tile(self.weights, 2).astype(np.float32)

    def within(self, rows: np.ndarray) -> "PixelGraph":
        """Return the graph of some of the pixels, given by a rising index."""
        mask = np.zeros(self.mask.size, bool)
        mask[np.flatnonzero(self.mask)[rows]] = True
        return PixelGraph(mask.reshape(self.mask.shape), tuple(1 / self.weights))

    def edges(self, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the two ends of every edge along ``axis``."""
        first = np.flatnonzero(self.forward[axis] != np.arange(self.n_pixels))
        return first, self.forward[axis, first]
