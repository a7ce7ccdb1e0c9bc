from dataclasses import replace

import numpy as np
import pytest
import tifffile

import napari_onmf as onmf
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.simulation.spectra import simulate_spectra
from napari_onmf.spectra.axis_alignment.axes import common_axis
from napari_onmf.spectra.mosaic import mosaic


@pytest.fixture(scope="module")
def two():
    """Two simulated sections of one chemistry; the second lacks class 1 and has another shape."""
    truth = np.hstack([np.repeat([1, 1, 2, 3], 8), np.repeat([3, 2, 3], 8)]) * np.ones((30, 1), int)
    spectra = simulate_spectra(truth, 200, 1.0, np.random.default_rng(0))
    array = spectra.counts.reshape(*truth.shape, -1)
    parts = np.s_[:, :32], np.s_[:22, 32:]
    cubes = [onmf.Cube.from_array(array[p], axis=spectra.axis, axis_kind="m/z") for p in parts]
    return cubes, [truth[part] for part in parts]


def finer(cube):
    """The cube in other units, with three channels for each, and without the first ten."""
    axis = (cube.axis[:, None] + np.array([-1, 0, 1]) * np.diff(cube.axis)[0] / 3).ravel()
    array = 1000 * np.repeat(cube.to_array(), 3, axis=-1)
    return onmf.Cube.from_array(array[..., 30:], axis=axis[30:])


@pytest.mark.parametrize("change", [lambda cube: cube, finer])
def test_a_cluster_means_the_same_in_each_section(two, change):
    (first, second), truths = two
    results = onmf.segment_together([first, change(second)], 3)
    labels = np.concatenate([result.labels.ravel() for result in results])
    assert onmf.compare(labels, np.concatenate([t.ravel() for t in truths])).scores["ari"] > 0.95
    assert [result.labels.shape for result in results] == [truth.shape for truth in truths]


def test_no_edge_joins_two_sections(two):
    cubes, _ = two
    graph = PixelGraph(mosaic(cubes)[0].mask)
    for axis in range(2):
        one_end, other_end = np.array(graph.edges(axis)) < cubes[0].n_pixels
        np.testing.assert_array_equal(one_end, other_end)


def test_each_section_takes_its_own_mask(two):
    cubes, truths = two
    first, second = onmf.segment_together(cubes, 2, masks=[truths[0] > 1, None])
    np.testing.assert_array_equal(first.labels > 0, truths[0] > 1)
    assert second.labels.all()


def test_lists_of_peaks_are_matched_within_a_tolerance():
    first = np.array([500.0, 510.2, 600.1, 741.53, 742.53, 900.0])
    second = np.array([400.0, 500.01, 600.09, 600.11, 741.55, 800.0, 901.0])
    axis, (_, matrix) = common_axis([first, second])
    assert axis.tolist() == [500.0, 600.1, 741.53]
    assert (np.arange(1, 8) @ matrix).tolist() == [2, 3 + 4, 5]


def test_axes_that_cannot_be_matched_are_refused(two):
    cube = two[0][0]
    with pytest.raises(onmf.InputError, match="common to all"):
        onmf.segment_together([cube, replace(cube, axis=cube.axis + 1000)], 2)
    with pytest.raises(onmf.InputError, match="cannot be matched"):
        onmf.segment_together([cube, replace(cube, axis_kind="wavelength")], 2)


@pytest.mark.parametrize("change", [lambda cube: cube, finer])
@pytest.mark.parametrize("recipe", [None, onmf.Recipe(transform="sqrt")])
def test_a_saved_result_labels_a_new_cube_with_its_own_numbers(two, tmp_path, change, recipe):
    (first, second), (truth, new_truth) = two
    learnt = onmf.rename_cluster(onmf.segment(first, 3, recipe=recipe), 2, "stroma")
    learnt.save(tmp_path / "run.onmf")
    applied = onmf.apply_result(onmf.load_result(tmp_path / "run.onmf"), change(second))
    number_of_class = np.array([0, *(np.median(learnt.labels[truth == k]) for k in (1, 2, 3))])
    assert (applied.labels == number_of_class[new_truth]).mean() > 0.97
    assert applied.names[1] == "stroma"
    assert "No pixel matches cluster 1" in applied.notes[-1]


def test_channels_that_are_only_numbered_must_be_the_same(two):
    array = two[0][0].to_array()
    with pytest.raises(onmf.InputError, match="cannot be matched"):
        onmf.segment_together([array, array[..., 1:]], 2)


def test_a_list_without_a_mask_is_not_recorded_as_masked(two):
    assert not onmf.segment_together(two[0], 3, masks=[None, None])[0].parameters["masked"]


def test_sections_and_masks_that_are_files_open_as_for_one_section(two, tmp_path):
    np.save(tmp_path / "cube.npy", np.moveaxis(two[0][0].to_array(), -1, 0))
    inside = np.indices((30, 32))[0] < 20
    tifffile.imwrite(tmp_path / "mask.tif", inside.astype(np.uint8))
    files, masks = [tmp_path / "cube.npy"] * 2, [tmp_path / "mask.tif", None]
    for first, second in (
        onmf.segment_together(files, 3, masks=masks, channel_axis=0),
        onmf.region_tree(files, 3, mask=masks, channel_axis=0).cut(2),
    ):
        np.testing.assert_array_equal(first.labels > 0, inside)
        assert second.labels.all()
