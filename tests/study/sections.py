"""Small sections whose right answer is plain."""

import numpy as np

import napari_onmf as onmf

AXIS = 600.0 + np.array([0, 7.1, 13.3, 31.9, 40.2, 58.5, 66.43, 91.7, 99.1, 120.4, 133.6, 160.8])


def stripes(order, seed=0, name=None, widths=None, **options):
    """Return a cube of clean stripes with the spectra 0 to 3 in this order, and its truth."""
    truth = np.repeat(order, widths or [9, 8, 7, 6][: len(order)])[None].repeat(20, axis=0)
    spectra = 20 + 200 * np.eye(4).repeat(3, axis=1)
    counts = np.random.default_rng(seed).poisson(spectra[truth]).astype(np.float32)
    options = {"axis": AXIS, "axis_kind": "m/z", "name": name or f"stripes {seed}", **options}
    return onmf.Cube.from_array(counts, **options), truth + 1


def write_stripes(path, order, seed=0):
    cube, _ = stripes(order, seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, cube=cube.to_array(), axis=cube.axis)
    return path
