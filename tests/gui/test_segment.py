import json

import numpy as np
import pytest
from napari.layers import Labels
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from napari_onmf.gui.canvas.metadata import RESULT_KEY
from napari_onmf.methods.registry import METHODS
from tests.gui.user import message
from tests.io.cube_files import write_imzml


@pytest.fixture
def widget(user, cube_layer):
    widget = user.open("Segment")
    widget.form.method.value = "kmeans"
    return widget


def labels_layers(viewer):
    return [layer for layer in viewer.layers if isinstance(layer, Labels)]


def speckle(labels):
    return np.count_nonzero(np.diff(labels, axis=0)) + np.count_nonzero(np.diff(labels, axis=1))


def test_the_real_bladder_is_dropped_as_imzml_and_segmented_by_a_click(user, bladder, tmp_path):
    cube, truth = bladder["cube"], bladder["truth"]
    spectra = [((c + 1, r + 1), bladder["axis"], cube[r, c]) for r, c in np.ndindex(truth.shape)]
    user.drop(write_imzml(tmp_path, spectra))
    widget = user.open("Segment")
    widget.form.method.value = "ipalm"
    user.click(widget.run_button)
    smooth = user.viewer.layers["section clusters"].data.copy()
    assert adjusted_rand_score(truth[truth > 0], smooth[truth > 0]) >= 0.45

    widget.form.smoothing.value = 0
    user.settle()
    assert speckle(smooth) < 0.75 * speckle(user.viewer.layers["section clusters"].data)


def test_run_with_the_defaults_gives_what_the_function_gives(user, cube_layer, section):
    widget = user.open("Segment")
    user.click(widget.run_button)
    (layer,) = labels_layers(user.viewer)
    np.testing.assert_array_equal(layer.data, onmf.segment(section.cube, 5).labels)
    assert message(widget).startswith("5 clusters")


def test_the_copied_call_gives_the_same_labels(user, widget, cube_layer, section):
    half = np.zeros_like(section.truth)
    half[:, :30] = 1
    mask = user.viewer.add_labels(half, name='the "left" half', scale=(50, 50), units="um")
    form = widget.form
    form.mask.value, form.method.value, form.clusters.value = mask, "ipalm", 4
    form.smoothing.value, form.seed.value, form.normalization.value = 0.35, 7, "unit"
    form.method_settings["init"].value = "random"
    form.method_settings["orthogonality"].value = "2,5"
    form.method_settings["max_iter"].value = 20
    user.click(widget.run_button)
    shown = widget.output.layer
    cube_layer.name = "it's renamed"
    user.click(widget.copy_button)
    result = user.paste()["result"]
    np.testing.assert_array_equal(result.labels, shown.data)
    assert not result.labels[:, 30:].any()
    assert result.parameters["settings"]["orthogonality"] == 2.5
    assert (result.parameters["random_state"], result.recipe.normalization) == (7, "unit")
    assert user.viewer.layers[-1].metadata[RESULT_KEY] is result


def test_each_method_shows_its_own_settings_at_their_defaults(widget):
    for name, method in METHODS.items():
        widget.form.method.value = name
        assert [c.name for c in widget.form.method_settings] == [p.name for p in method.parameters]
        assert set(widget.form.arguments()) == {"n_clusters", "method", "smoothing", "random_state"}


def test_bad_input_is_a_sentence_in_the_widget(user, widget):
    widget.form.method.value = "ipalm"
    widget.form.method_settings["tol"].value = "small"
    user.click(widget.run_button)
    assert "'small' is not a number" in message(widget)
    widget.form.method.value = "kmeans"
    widget.form.mask.value = user.viewer.add_labels(np.zeros((3, 3), int), name="<b>m</b>")
    user.click(widget.run_button)
    assert "'<b>m</b>' has shape (3, 3)" in message(widget)
    user.viewer.layers.clear()
    user.click(widget.run_button)
    assert message(widget).startswith("Open a cube first")


def test_a_run_replaces_the_last_one_unless_that_was_edited_or_renamed(user, widget):
    user.click(widget.run_button)
    widget.form.clusters.value = 3
    user.click(widget.run_button)
    (first,) = labels_layers(user.viewer)
    assert first.data.max() == 3
    first.brush_size = 5
    first.paint((20, 20), 9)
    user.click(widget.run_button)
    user.viewer.layers[-1].name = "keep"
    user.click(widget.run_button)
    assert len(labels_layers(user.viewer)) == 3
    assert first.data.max() == 9


def test_the_smoothing_slider_runs_again_only_after_a_run(user, widget, section):
    widget.form.smoothing.value = 2
    user.settle()
    assert not labels_layers(user.viewer)
    user.click(widget.run_button)
    for value in (1, 0.5, 0):
        widget.form.smoothing.value = value
    user.settle()
    (layer,) = labels_layers(user.viewer)
    np.testing.assert_array_equal(layer.data, onmf.segment(section.cube, 5, "kmeans", 0).labels)


def test_a_layer_with_channels_last_gets_labels_that_lie_on_it(user, section):
    array = section.cube.to_array()
    layer = user.viewer.add_image(array, name="plain", scale=(2, 2, 1))
    widget = user.open("Segment")
    widget.form.method.value, widget.form.channel_axis.value = "kmeans", 2
    user.click(widget.run_button)
    labels, turned = user.viewer.layers[-1], user.viewer.layers["plain (channels first)"]
    np.testing.assert_array_equal(labels.data, onmf.segment(array, 5, "kmeans").labels)
    np.testing.assert_allclose(labels.extent.world, turned.extent.world[:, 1:])
    assert not layer.visible
    user.click(widget.run_button)
    assert len(user.viewer.layers) == 3


def test_a_stack_is_segmented_with_the_channel_on_the_first_slider(user, section):
    planes = np.stack([section.cube.to_array()] * 3)
    cube = onmf.Cube.from_array(
        planes, axis=section.cube.axis, axis_kind="m/z", pixel_size=(9, 5, 5)
    )
    layer = onmf.add_to_viewer(user.viewer, cube)
    widget = user.open("Segment")
    widget.form.method.value = "kmeans"
    user.click(widget.run_button)
    np.testing.assert_allclose(widget.output.layer.extent.world, layer.extent.world[:, 1:])
    user.viewer.dims.set_current_step(0, 3)
    assert user.viewer.canvas.overlays.text.text == f"m/z {cube.axis[3]:.4f}"


def test_memberships_confidence_and_convergence_of_the_last_run(user, widget):
    widget.form.method.value = "ipalm"
    widget.form.method_settings["max_iter"].value = 15
    user.click(widget.run_button)
    result = widget.output.layer.metadata[RESULT_KEY]
    for button in 2 * (widget.memberships_button, widget.confidence_button):
        user.click(button)
    layers = user.viewer.layers
    assert len(layers) == 2 + 5 + 1
    np.testing.assert_array_equal(layers["Cluster 2 membership"].data, result.memberships[..., 1])
    np.testing.assert_array_equal(layers["confidence"].data, result.confidence)
    np.testing.assert_allclose(widget.convergence.curves["change"].yData, result.history["change"])


def test_detect_makes_a_mask_that_can_be_edited(user):
    rng = np.random.default_rng(0)
    disc = np.hypot(*(np.indices((30, 30)) - 15)) < 9
    spectra = np.where(disc[..., None], [90, 5, 40, 5, 9], [5, 30, 5, 60, 9])
    user.viewer.add_image(np.moveaxis(rng.poisson(spectra), -1, 0), name="disc")
    widget = user.open("Segment")
    user.click(widget.detect_button)
    mask = widget.form.mask.value
    assert np.mean(mask.data == disc) > 0.95
    mask.brush_size = 3
    mask.paint((15, 15), 0)
    widget.form.method.value, widget.form.clusters.value = "kmeans", 2
    user.click(widget.run_button)
    np.testing.assert_array_equal(widget.output.layer.data > 0, mask.data > 0)
    assert widget.output.layer.data[15, 15] == 0


def test_saved_settings_repeat_the_run(user, widget, section, tmp_path):
    from napari_onmf.io.settings import load_settings

    widget.form.clusters.value, widget.form.normalization.value = 3, "none"
    user.click(widget.run_button)
    user.will_choose(tmp_path / "mine")
    user.click(widget.save_settings_button)
    assert json.loads((tmp_path / "mine.json").read_text())["n_clusters"] == 3
    again = onmf.segment(section.cube, **load_settings(tmp_path / "mine.json"))
    np.testing.assert_array_equal(again.labels, widget.output.layer.data)
