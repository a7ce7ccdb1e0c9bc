"""A cube that counts what is read of it."""

import numpy as np

import napari_onmf as onmf
from napari_onmf.core.source import SpectraSource


class CountedSource(SpectraSource):
    """Stands for a file: it has an identity, and only whole spectra can be read."""

    def __init__(self, table):
        self._table, self.shape, self.dtype = table, table.shape, table.dtype
        self.n_read, self._token = 0, object()

    def read(self, start, stop):
        self.n_read += stop - start
        return self._table[start:stop]

    def identity(self):
        return self._token


def counted_cube(array, axis):
    source = CountedSource(array.reshape(-1, array.shape[-1]))
    return onmf.Cube(source, np.ones(array.shape[:-1], bool), np.asarray(axis, float), "m/z")
