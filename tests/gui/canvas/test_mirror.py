"""The layers and the study follow each other."""

import threading

import numpy as np
from napari.components import ViewerModel
from numpy.testing import assert_allclose, assert_array_equal

import napari_onmf as onmf
from napari_onmf.core import channels
from napari_onmf.core.source import TableSource
from napari_onmf.gui.canvas import channel
from tests.gui.user import cells
from tests.study.sections import stripes


def test_two_sections_lie_side_by_side_and_one_merge_renumbers_both(user):
    for seed, order in enumerate(([0, 1, 2, 3], [3, 2, 0])):
        onmf.add_to_viewer(user.viewer, stripes(order, seed, pixel_size=50)[0])
    user.run(4)
    left, right = (user.layer("regions", k) for k in (0, 1))
    assert left.extent.world[1, 1] + 50 < right.extent.world[0, 1]
    assert_allclose(right.extent.world, user.layer("cube", 1).extent.world[:, 1:])
    before = left.data.copy(), right.data.copy()
    user.click_row(user.bench.regions.table, 0)
    user.click_row(user.bench.regions.table, 1, add=True)
    user.region_action("Merge")
    for layer, old in zip((left, right), before, strict=True):
        assert_array_equal(layer.data, np.array([0, 1, 1, 2, 3])[old])


def test_moving_a_cube_moves_its_section_and_undo_moves_it_back(user, cube_layer, clusters):
    cube_layer.translate = (0, 500, -300)
    user.settle()
    assert_allclose(clusters.data_to_world((0, 0)), (500, -300))
    user.study.undo()
    assert_allclose([clusters.data_to_world((0, 0)), cube_layer.data_to_world((0, 0, 0))[1:]], 0)


def test_deleted_layers_leave_the_study_and_undo_brings_them_back(user, cube_layer, clusters):
    clusters.fill((20, 10), 7)
    painted = clusters.data.copy()
    user.viewer.layers.clear()  # before the stroke has come to rest
    assert user.study.sections == ()
    user.study.undo()
    assert [layer.name for layer in user.viewer.layers] == [cube_layer.name, clusters.name]
    assert_array_equal(user.layer("regions").data, painted)


def test_a_renamed_ion_or_result_outlasts_the_next_action_and_is_saved(user, cube_layer, tmp_path):
    user.run(3)
    axis, strip = user.study[0].cube.axis, user.bench.spectrum
    user.type(strip.position, f"{axis[5]:.5f}")
    regions, ion = user.layer("regions"), user.layer("ion")
    regions.name, ion.name = "three", "my ion"
    kept = regions.data.copy(), ion.data.copy()
    user.run(4)
    user.type(strip.position, f"{axis[9]:.5f}")
    assert user.visible() == [cube_layer.name, f"m/z {axis[9]:.4f}"]
    user.study.save(tmp_path / "s.onmf-study")
    for _ in range(2):
        for name, data in zip(("three", "my ion"), kept, strict=True):
            assert_array_equal(user.viewer.layers[name].data, data)
        onmf.add_to_viewer(user.viewer, onmf.load_study(tmp_path / "s.onmf-study"))
        user.settle()
    user.bench.regions.results.native.setCurrentText("three")
    user.settle()
    assert user.visible()[-1] == "three" and len(cells(user.bench.regions.table)) == 3


def test_each_view_shows_its_layers_and_the_slider_turns_to_the_ions(user, clusters, section):
    user.page("Segment")
    user.study.set_truth(section.truth)
    user.study.set_stain(section.stain)
    name = section.cube.name
    shown = {
        "Truth": [f"{name} truth", clusters.name],
        "Stain": [f"{name} stain", clusters.name, f"{name} outlines"],
        "Uncertainty": ["uncertainty"],
        "Ions": [],
        "Regions": [clusters.name],
    }
    for view, layers in shown.items():
        user.view(view)
        assert user.visible() == [name, *layers]
        assert user.viewer.window._qt_viewer.dims.isVisible() == (view == "Ions")
        assert clusters.contour == (view not in ("Regions", "Stain"))  # that has thinner ones
    user.viewer.dims.set_current_step(0, 3)
    assert (user.visible(), user.caption) == ([name], f"m/z {section.cube.axis[3]:.4f}")
    assert user.bench.header.views["Ions"].isChecked()


def test_an_image_of_the_users_own_does_not_hide_a_new_run(user, cube_layer):
    user.run(3)
    user.viewer.add_image(np.ones((40, 47)), name="mine", scale=(50, 50), units="um")
    user.run(4)
    assert user.visible()[-1] == user.layer("regions").name and "mine" in user.visible()


def test_a_far_jump_of_the_slider_does_not_hold_the_window(user, monkeypatch):
    class Slow(TableSource):
        def in_memory(self):
            return None

        def read_channels(self, start, stop):
            readers.append(threading.current_thread())
            assert free.wait(20)
            return super().read_channels(start, stop)

    for module in (channels, channel):
        monkeypatch.setattr(module, "SLAB_BYTES", 8 * 600)
    readers, free, table = [], threading.Event(), np.ones((600, 1)) * np.arange(1.0, 91)
    free.set()
    layer = onmf.add_to_viewer(
        user.viewer, onmf.Cube(Slow(table), np.ones((20, 30), bool), table[0])
    )
    user.run(1)
    free.clear()
    readers.clear()
    user.viewer.dims.set_current_step(0, 70)
    user.qtbot.waitUntil(lambda: bool(readers))
    user.qtbot.wait(200)
    assert user.caption == "reading channel 71…"
    free.set()
    user.qtbot.waitUntil(lambda: user.caption == "channel 71")
    assert threading.main_thread() not in readers
    assert (layer.get_value((70, 3, 3)), layer.contrast_limits[1]) == (71, 71)


def test_a_viewer_without_a_window_shows_a_study_too(section):
    viewer = ViewerModel()
    onmf.add_to_viewer(viewer, section.cube)
    (result,) = onmf.get_study(viewer).segment(2, "kmeans")
    assert_array_equal(viewer.layers[-1].data, result.labels)
