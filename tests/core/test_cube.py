import pickle
from functools import partial
from itertools import pairwise

import dask.array as da
import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.core.source import FileGridSource, GridSource, TableSource


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("shape", [(5, 6, 7), (3, 4, 5, 6)])
def test_any_run_of_pixels_is_read_for_any_channel_axis(shape, lazy, monkeypatch):
    monkeypatch.setattr("napari_onmf.core.source.BLOCK_BYTES", 300)
    rng = np.random.default_rng(0)
    array = rng.random(shape)
    for axis in range(len(shape)):
        table = np.moveaxis(array, axis, -1).reshape(-1, shape[axis])
        source = GridSource(da.from_array(array, chunks=2) if lazy else array, axis)
        for start, last in np.sort(rng.integers(len(table), size=(8, 2))):
            np.testing.assert_array_equal(source.read(start, last + 1), table[start : last + 1])
        blocks = [source.read(*ends) for ends in pairwise(source.block_edges())]
        np.testing.assert_array_equal(np.concatenate(blocks), table)
        np.testing.assert_array_equal(source.read_channels(1, 3), table[:, 1:3])


def test_a_file_source_pickles_without_its_values(tmp_path):
    array, path = np.random.default_rng(0).random((30, 30, 30)), tmp_path / "cube.npy"
    np.save(path, array)
    pickled = pickle.dumps(FileGridSource(partial(np.load, path, mmap_mode="r"), [path]))
    assert len(pickled) < 2000
    np.testing.assert_array_equal(pickle.loads(pickled).read(30, 60), array[1])


@pytest.fixture
def ragged():
    mask = np.array([[True, False], [True, True]])
    table = np.arange(1, 13).reshape(3, 4)
    return onmf.Cube(TableSource(table), mask, np.array([100.0, 100.2, 300.0, 100.1]), "m/z")


def test_unmeasured_pixels_read_as_zero(ragged):
    expected = [[[1, 2, 3, 4], [0, 0, 0, 0]], [[5, 6, 7, 8], [9, 10, 11, 12]]]
    assert ragged.to_array().tolist() == expected
    assert [[ragged.spectrum(r, c).tolist() for c in (0, 1)] for r in (0, 1)] == expected
    assert np.moveaxis(np.asarray(ragged.layer_data), 0, -1).tolist() == expected


def test_an_ion_image_sums_its_window_and_never_guesses(ragged):
    assert ragged.ion_image(100.05, 0.06).tolist() == [[5, 0], [13, 21]]
    with pytest.warns(UserWarning, match="nearest one, 300"):
        assert ragged.ion_image(290).tolist() == [[3, 0], [7, 11]]
    with pytest.raises(onmf.InputError, match="outside the measured range"):
        ragged.ion_image(50)
    with pytest.raises(onmf.InputError, match="No channel lies within"):
        ragged.ion_image(200, 1)


def test_masked_values_are_not_read_as_signal():
    cube = onmf.Cube.from_array(np.ma.masked_equal([[[1, 2], [99, 99]]], 99))
    assert cube.to_array().tolist() == [[[1, 2], [0, 0]]]
    assert "Masked" in cube.notes[0]


def test_ragged_lists_are_explained():
    with pytest.raises(onmf.InputError, match="differ in length"):
        onmf.Cube.from_array([[[1, 2], [3]]])


def test_a_file_that_is_gone_and_arguments_of_the_wrong_kind_are_explained(tmp_path):
    array = np.random.default_rng(0).random((4, 5, 6))
    np.save(tmp_path / "a.npy", array)
    cube = onmf.read_cube(tmp_path / "a.npy")
    (tmp_path / "a.npy").unlink()
    with pytest.raises(onmf.InputError, match="can no longer be read"):
        onmf.segment(cube, 2)
    with pytest.raises(onmf.InputError, match="channel_axis='0'"):
        onmf.segment(array, 2, channel_axis="0")
    with pytest.raises(onmf.InputError, match="must be a Recipe"):
        onmf.preprocess(array, "sqrt")
