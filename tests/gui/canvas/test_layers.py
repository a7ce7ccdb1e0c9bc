import dask.array as da
import numpy as np
import pytest
from napari.utils.colormaps.standardize_color import rgb_to_hex
from scipy import ndimage

import napari_onmf as onmf
from napari_onmf.core import channels
from napari_onmf.gui.canvas.channel import informative_channel
from napari_onmf.gui.canvas.metadata import RESULT_KEY, SOURCE_KEY
from tests.study.sections import stripes


def caption(viewer):
    overlay = viewer.canvas.overlays.text
    return overlay.text if overlay.visible else None


def test_the_canvas_names_the_channel_with_no_widget_open(viewer, cube_layer, section):
    for channel in (0, 17, 119):
        viewer.dims.set_current_step(0, channel)
        assert caption(viewer) == f"m/z {section.cube.axis[channel]:.4f}"
    cube_layer.visible = False
    assert caption(viewer) is None


def test_a_cube_opens_on_structure_not_on_brightness_or_noise(viewer):
    rng = np.random.default_rng(0)
    array = rng.random((20, 40, 9))
    array[..., 1] += 1000
    array[..., 2] *= 30
    array[:, 20:, 7] += 10
    onmf.add_to_viewer(viewer, onmf.Cube.from_array(array, axis=np.arange(9) + 400, axis_unit="nm"))
    assert caption(viewer) == "407 nm"


def test_contrast_follows_the_channel_past_hot_spots_until_the_user_sets_it(viewer):
    array = np.ones((30, 30, 3)) * [1e-9, 5, 4000]
    array[0, 0] *= 1000
    layer = onmf.add_to_viewer(viewer, onmf.Cube.from_array(array))
    for channel in (1, 0, 2, 1):
        viewer.dims.set_current_step(0, channel)
        np.testing.assert_allclose(layer.contrast_limits, (0, array[5, 5, channel]))
    layer.contrast_limits = 1, 7
    viewer.dims.set_current_step(0, 2)
    assert layer.contrast_limits == [1, 7]


@pytest.mark.parametrize("shape", [(40, 50, 3), (40, 4, 50), (40, 3, 4)])
def test_an_axis_of_three_or_four_is_not_taken_for_colours(viewer, shape):
    layer = onmf.add_to_viewer(viewer, onmf.Cube.from_array(np.ones(shape)))
    assert not layer.rgb
    assert layer.ndim == 3


def test_a_lazy_cube_is_not_read_whole(viewer, monkeypatch):
    monkeypatch.setattr(channels, "SLAB_BYTES", 2**20)  # as if the cube were far larger
    read = []

    def count(block):
        read.append(block.size)
        return block

    array = da.random.default_rng(0).random((256, 256, 60), chunks=(8, 256, 2))
    cube = onmf.Cube.from_array(array.map_blocks(count, meta=np.empty((0, 0, 0))))
    layer = onmf.add_to_viewer(viewer, cube)
    assert 0 < sum(read) < array.size / 2
    assert layer.contrast_limits[1] <= 1


def test_a_result_lies_on_its_cube_in_its_own_colours(viewer, section):
    source = onmf.add_to_viewer(viewer, section.cube)
    source.translate = (0, 300, -200)
    result = onmf.segment(source, 3, "kmeans")
    labels = onmf.add_to_viewer(viewer, result, memberships=True, confidence=True)
    assert len(viewer.layers) == 6
    for layer in viewer.layers[1:]:
        np.testing.assert_allclose(layer.extent.world, source.extent.world[:, 1:])
        assert layer.units == source.units[1:]
    assert [rgb_to_hex(labels.get_color(k))[0][:7] for k in (1, 2, 3)] == result.colors
    assert labels.metadata[RESULT_KEY] is result
    assert labels.metadata[SOURCE_KEY].source is section.cube.source
    assert not np.shares_memory(labels.data, result.labels)


def test_the_labels_are_still_drawn_after_their_cube_is_removed(user, drawn, cube_layer, clusters):
    user.qtbot.wait(100)
    user.viewer.layers.remove(cube_layer)
    user.qtbot.wait(100)
    picture = user.viewer.screenshot(flash=False)[..., :3].astype(int)
    assert np.ptp(picture, axis=-1).max() > 100  # coloured, not grey


def test_other_things_are_refused(viewer):
    with pytest.raises(onmf.InputError, match="not a ndarray"):
        onmf.add_to_viewer(viewer, np.ones((3, 3)))


def test_a_result_finds_a_plain_layer_or_the_cube_that_it_fits(viewer, section):
    plain = viewer.add_image(np.moveaxis(section.cube.to_array(), -1, 0), name="plain")
    for data in plain, onmf.preprocess(plain, onmf.Recipe(transform="sqrt")):
        labels = onmf.add_to_viewer(viewer, onmf.segment(data, 2, "kmeans"))
        np.testing.assert_allclose(labels.extent.world, plain.extent.world[:, 1:])
        assert labels.metadata[SOURCE_KEY].name == "plain"


def test_results_that_a_script_segmented_together_are_edited_together(viewer):
    cubes = [stripes([0, 1, 2], seed)[0] for seed in (0, 1)]
    for cube in cubes:
        onmf.add_to_viewer(viewer, cube)
    shown = [onmf.add_to_viewer(viewer, r) for r in onmf.segment_together(cubes, 3, "kmeans")]
    onmf.get_study(viewer).merge([1, 2], 0)
    assert [layer.data.max() for layer in shown] == [2, 2]


def test_a_cube_opens_on_tissue_and_not_on_the_stripes_of_a_drift():
    array = np.random.default_rng(0).random((120, 120, 5))
    array[..., 1] += np.linspace(0, 40, 120)[:, None]
    array[:, 60:, 3] += 10
    assert informative_channel(onmf.Cube.from_array(array)) == 3


def test_a_cube_opens_on_tissue_and_not_on_brighter_crystals():
    random = np.random.default_rng(0)
    array = random.random((120, 120, 5))
    crystals = ndimage.gaussian_filter(random.normal(size=(120, 120)), 1.2)
    array[..., 1] += 10 * (crystals - crystals.min()) / crystals.std()
    array[:, 60:, 3] += 4
    assert informative_channel(onmf.Cube.from_array(array)) == 3
