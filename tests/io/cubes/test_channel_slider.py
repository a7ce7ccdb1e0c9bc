import copy

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_onmf import read_cube
from napari_onmf.core import channels
from napari_onmf.io.cubes.raw import BinaryFile
from tests.io.cube_files import counts, spectra_of, write_imzml

VALUES = counts((4, 5, 4000))
VALUES[0, 0] = 0
IMAGES = np.moveaxis(VALUES, -1, 0)


@pytest.fixture
def images(tmp_path, monkeypatch):
    monkeypatch.setattr(channels, "SLAB_BYTES", 19 * 4 * 50)
    return read_cube(write_imzml(tmp_path, spectra_of(VALUES, np.arange(4000.0))[1:])).layer_data


@pytest.mark.parametrize(
    "index",
    [
        7,
        -1,
        np.s_[48:53],
        np.s_[3, 1, 2],
        np.s_[3, 0, 0],
        np.s_[:, 2],
        np.s_[:, 1, 3],
        np.s_[::900, 1:3, ::2],
        np.s_[..., 0],
        np.s_[5, ...],
        np.s_[2:2],
    ],
    ids=str,
)
def test_it_is_indexed_like_an_array(images, index):
    assert_array_equal(copy.deepcopy(images)[index], IMAGES[index], strict=True)


def test_stepping_reads_each_byte_once_and_holds_little(images, monkeypatch):
    sizes, fill = [], BinaryFile._fill
    monkeypatch.setattr(BinaryFile, "_fill", lambda *a: (sizes.append(len(a[-1])), fill(*a)))
    for channel in [*range(100, 400), *range(399, 300, -1)]:
        assert_array_equal(images[channel], IMAGES[channel])
    assert sum(sizes) == 19 * 4 * 300
    assert len(images._slabs) == 3


def test_napari_shows_it_without_reading_it_whole(images):
    from napari.components import ViewerModel

    viewer = ViewerModel()
    layer = viewer.add_image(images, rgb=False, contrast_limits=(0, 120))
    viewer.dims.set_current_step(0, 1234)
    assert layer.get_value((1234, 2, 3)) == IMAGES[1234, 2, 3]
    assert 3999 // 50 not in images._slabs
