import numpy as np
import pytest
from scipy import sparse

from napari_onmf import Cube, InputError
from napari_onmf.spectra.normalization import check_normalization, pixel_divisors, spectrum_sizes

PLAIN = {
    "tic": np.sum,
    "rms": lambda row: np.sqrt(np.mean(row**2)),
    "median": lambda row: np.median(row[row > 0]) if (row > 0).any() else 0,
}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", PLAIN)
def test_sizes_equal_plain_numpy(kind, form):
    rng = np.random.default_rng(0)
    block = (rng.normal(1, 1, (40, 9)) * (rng.random((40, 9)) < 0.4)).astype(np.float32)
    block[[0, 17, -1]] = 0
    expected = [PLAIN[kind](row.astype(float)) for row in block]
    np.testing.assert_allclose(spectrum_sizes(form(block), kind), expected)


def test_a_pixel_without_the_standard_has_no_divisor():
    cube = Cube.from_array(np.array([[[1.0, 2], [3, 0]]]), axis=[500, 600], axis_kind="m/z")
    np.testing.assert_array_equal(pixel_divisors(cube, 600), [2, np.nan])


@pytest.mark.parametrize("given", ["mean", np.nan, True, [1]])
def test_an_unknown_normalisation_is_refused(given):
    with pytest.raises(InputError, match="not a normalisation"):
        check_normalization(given)
