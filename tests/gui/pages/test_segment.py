import json

import numpy as np
import pytest
from napari.layers import Labels
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from napari_onmf.core.results.alternative import Alternative
from napari_onmf.gui.canvas.metadata import RESULT_KEY
from napari_onmf.methods.registry import METHODS
from tests.io.cube_files import write_imzml
from tests.study.sections import stripes


@pytest.fixture
def page(user, cube_layer):
    page = user.page("Segment")
    page.form.method.value = "kmeans"
    page.more.open()
    return page


def labels_layers(viewer):
    return [layer for layer in viewer.layers if isinstance(layer, Labels)]


def speckle(labels):
    return np.count_nonzero(np.diff(labels, axis=0)) + np.count_nonzero(np.diff(labels, axis=1))


def test_the_real_bladder_is_dropped_as_imzml_and_segmented_by_a_click(user, bladder, tmp_path):
    cube, truth = bladder["cube"], bladder["truth"]
    spectra = [((c + 1, r + 1), bladder["axis"], cube[r, c]) for r, c in np.ndindex(truth.shape)]
    user.drop(write_imzml(tmp_path, spectra))
    page = user.page("Segment")
    page.form.method.value = "ipalm"
    user.click(page.run_button)
    smooth = user.viewer.layers["section clusters"].data.copy()
    assert adjusted_rand_score(truth[truth > 0], smooth[truth > 0]) >= 0.45

    page.form.smoothing.value = 0
    user.settle()
    assert speckle(smooth) < 0.75 * speckle(user.viewer.layers["section clusters"].data)


def test_run_with_the_defaults_gives_what_the_function_gives(user, cube_layer, section):
    page = user.page("Segment")
    user.click(page.run_button)
    (layer,) = labels_layers(user.viewer)
    np.testing.assert_array_equal(layer.data, onmf.segment(section.cube, 5).labels)
    assert user.message.startswith("5 regions")


def test_the_copied_call_gives_the_same_labels(user, page, cube_layer, section):
    half = np.zeros_like(section.truth)
    half[:, :30] = 1
    mask = user.viewer.add_labels(half, name='the "left" half', scale=(50, 50), units="um")
    user.settle()
    form, page.mask.value = page.form, mask
    form.method.value, form.clusters.value = "ipalm", 4
    form.smoothing.value, form.seed.value = 0.35, 7
    user.study.set_recipe(onmf.Recipe(normalization="unit"))
    form.method_settings["init"].value = "random"
    form.method_settings["orthogonality"].value = "2,5"
    form.method_settings["max_iter"].value = 20
    user.click(page.run_button)
    shown = user.layer("regions").data.copy()
    user.click(user.bench.copy_button)
    user.click(user.bench.undo_button)
    (result,) = user.paste()["results"]
    np.testing.assert_array_equal(result.labels, shown)
    assert not result.labels[:, 30:].any()
    assert result.parameters["settings"]["orthogonality"] == 2.5
    assert (result.parameters["random_state"], result.recipe.normalization) == (7, "unit")
    assert user.layer("regions").metadata[RESULT_KEY] is result


def test_each_method_shows_its_own_settings_at_their_defaults(page):
    for name, method in METHODS.items():
        page.form.method.value = name
        assert [c.name for c in page.form.method_settings] == [p.name for p in method.parameters]
        assert set(page.form.arguments()) == {"n_clusters", "method", "smoothing", "random_state"}


def test_the_methods_stand_in_short_families_under_the_papers_names(page):
    choice, reached = page.form.method, []
    assert len(choice.family.choices) <= 6
    for family in choice.family.choices:
        choice.family.value = family
        assert choice.variant.visible == (len(choice.variant.choices) > 1)
        for name in choice.variant.choices:
            choice.variant.value = name
            assert METHODS[name].title in choice.variant.tooltip
            reached.append(page.form.arguments()["method"])
    assert sorted(reached) == sorted(METHODS)
    choice.value = "ipalm"
    assert "Fernsel" in choice.family.value and "iPALM" in choice.variant.current_choice


def test_another_number_of_regions_recolours_none_that_stayed(user):
    onmf.add_to_viewer(user.viewer, stripes([0, 1, 2, 3])[0])
    drawn = []
    for count in (3, 4):
        user.run(count)
        layer = user.layer("regions")
        drawn.append((layer.data.copy(), layer.colormap.map(layer.data)))
    (coarse, before), (fine, after) = drawn
    stayed = coarse > 1
    assert (fine[stayed] != coarse[stayed]).any()
    np.testing.assert_array_equal(after[stayed], before[stayed])


def test_bad_input_is_a_sentence_in_the_window(user, page):
    page.form.method.value = "ipalm"
    page.form.method_settings["tol"].value = "small"
    user.click(page.run_button)
    assert "'small' is not a number" in user.message
    page.form.method.value = "kmeans"
    mask = user.viewer.add_labels(np.zeros((3, 3), int), name="<b>m</b>")
    user.settle()
    page.mask.value = mask
    assert "'<b>m</b>' has shape (3, 3)" in user.message
    user.viewer.layers.clear()
    user.click(page.run_button)
    assert user.message.startswith("Open a cube first")


def test_a_run_replaces_the_last_one_unless_that_was_edited_or_renamed(user, page):
    user.click(page.run_button)
    page.form.clusters.value = 3
    user.click(page.run_button)
    (first,) = labels_layers(user.viewer)
    assert first.data.max() == 3
    first.brush_size = 5
    first.paint((20, 20), 9)
    user.click(page.run_button)
    user.viewer.layers[-1].name = "keep"
    user.click(page.run_button)
    assert len(labels_layers(user.viewer)) == 3
    assert first.data.max() == 9


def test_the_smoothing_slider_runs_again_only_after_a_run(user, page, section):
    page.form.smoothing.value = 2
    user.settle()
    assert not labels_layers(user.viewer)
    user.click(page.run_button)
    for value in (1, 0.5, 0):
        page.form.smoothing.value = value
    user.settle()
    (layer,) = labels_layers(user.viewer)
    np.testing.assert_array_equal(layer.data, onmf.segment(section.cube, 5, "kmeans", 0).labels)


def test_a_layer_with_channels_last_gets_labels_that_lie_on_it(user, section):
    array = section.cube.to_array()
    layer = user.viewer.add_image(array, name="plain", scale=(2, 2, 1))
    page = user.page("Segment")
    user.bench.sections.channel_axis.value = 2
    user.run(5)
    labels, turned = user.viewer.layers[-1], user.viewer.layers["plain (channels first)"]
    np.testing.assert_array_equal(labels.data, onmf.segment(array, 5, "kmeans").labels)
    np.testing.assert_allclose(labels.extent.world, turned.extent.world[:, 1:])
    assert not layer.visible
    user.click(page.run_button)
    assert len(user.viewer.layers) == 3


def test_a_stack_is_segmented_with_the_channel_on_the_first_slider(user, section):
    planes = np.stack([section.cube.to_array()] * 3)
    cube = onmf.Cube.from_array(
        planes, axis=section.cube.axis, axis_kind="m/z", pixel_size=(9, 5, 5)
    )
    layer = onmf.add_to_viewer(user.viewer, cube)
    page = user.page("Segment")
    page.form.method.value = "kmeans"
    user.click(page.run_button)
    np.testing.assert_allclose(user.layer("regions").extent.world, layer.extent.world[:, 1:])
    user.viewer.dims.set_current_step(0, 3)
    assert user.viewer.canvas.overlays.text.text == f"m/z {cube.axis[3]:.4f}"


def test_components_uncertainty_and_convergence_of_the_last_run(user, page):
    page.form.method.value = "ipalm"
    page.form.method_settings["max_iter"].value = 15
    user.click(page.run_button)
    result = user.layer("regions").metadata[RESULT_KEY]
    user.view("Components")
    layers = user.viewer.layers
    assert len(user.visible()) == 1 + 5
    np.testing.assert_array_equal(layers["Cluster 2 membership"].data, result.memberships[..., 1])
    user.view("Uncertainty")
    assert len(layers) == 3
    np.testing.assert_allclose(
        layers["uncertainty"].data[result.labels > 0], 1 - result.confidence[result.labels > 0]
    )
    np.testing.assert_allclose(page.convergence.curves["change"].yData, result.history["change"])


def test_a_thumbnail_runs_the_same_call_with_its_options_and_the_others_stay(user, page, section):
    first = onmf.segment(section.cube, 3, "kmeans", 0.5)
    roots = onmf.segment(section.cube, 4, "kmeans", 0.5, recipe=onmf.Recipe(transform="sqrt"))
    options = {"n_clusters": 4, "transform": "sqrt"}
    first.alternatives = [Alternative("finer, on square roots", roots.labels, options)]
    onmf.add_to_viewer(user.viewer, first)
    user.settle()
    buttons = page.alternatives.buttons
    for place, expected in (1, roots), (0, first):
        user.click(buttons[place])
        np.testing.assert_array_equal(user.layer("regions").data, expected.labels)
        assert [b.isChecked() for b in buttons if b.isVisible()] == [place == 0, place == 1]
    user.run(2)
    assert not buttons[0].isVisible()


def test_detect_makes_a_mask_that_can_be_edited(user):
    rng = np.random.default_rng(0)
    disc = np.hypot(*(np.indices((30, 30)) - 15)) < 9
    spectra = np.where(disc[..., None], [90, 5, 40, 5, 9], [5, 30, 5, 60, 9])
    user.viewer.add_image(np.moveaxis(rng.poisson(spectra), -1, 0), name="disc")
    page = user.page("Segment")
    user.click(page.detect_button)
    mask = user.viewer.layers.selection.active
    assert np.mean(mask.data == disc) > 0.95
    mask.brush_size = 3
    mask.paint((15, 15), 0)
    page.form.method.value, page.form.clusters.value = "kmeans", 2
    user.click(page.run_button)
    np.testing.assert_array_equal(user.layer("regions").data > 0, mask.data > 0)
    assert user.layer("regions").data[15, 15] == 0


def test_saved_settings_repeat_the_run(user, page, section, tmp_path):
    from napari_onmf.io.settings import load_settings

    page.form.clusters.value = 3
    user.study.set_recipe(onmf.Recipe(normalization="none"))
    user.click(page.run_button)
    user.will_choose(tmp_path / "mine")
    user.click(page.save_settings_button)
    assert json.loads((tmp_path / "mine.json").read_text())["n_clusters"] == 3
    again = onmf.segment(section.cube, **load_settings(tmp_path / "mine.json"))
    np.testing.assert_array_equal(again.labels, user.layer("regions").data)
