"""Suggesting a number of clusters, several sections, and comparing methods."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from napari_onmf.gui.canvas.metadata import RESULT_KEY
from tests.gui.user import cells
from tests.study.sections import stripes


def test_suggest_sets_the_number_and_flips_through_the_candidates(user):
    onmf.add_to_viewer(user.viewer, stripes([0, 1, 2], 0)[0])
    page = user.page("Segment")
    view = page.cluster_count
    user.click(view.button)
    assert page.form.clusters.value == view.sweep.best == 3
    assert user.message.startswith("The data support 3 regions best")
    user.click_plot(view.plot, 2)
    assert page.form.clusters.value == 2
    np.testing.assert_array_equal(user.viewer.layers[-1].data, view.sweep.labels[2])
    user.view("Ions")
    assert user.visible() == ["stripes 0"]
    user.click(page.run_button)
    assert [layer.name for layer in user.viewer.layers] == ["stripes 0", "stripes 0 clusters"]


def test_sections_share_clusters_and_a_saved_result_applies_to_another(user, tmp_path):
    cubes, truths = zip(stripes([0, 1, 2], 0), stripes([2, 0, 1], 1), strict=True)
    for cube in cubes:
        onmf.add_to_viewer(user.viewer, cube)
    page = user.page("Segment")
    page.form.clusters.value = 3
    user.click(page.run_button)
    labels = [user.layer("regions", k).data.copy() for k in (0, 1)]
    assert adjusted_rand_score(np.ravel(truths), np.ravel(labels)) == 1
    user.study.result(0).save(tmp_path / "first.onmf")
    user.click(user.bench.undo_button)
    page.sections.tick([user.study[0]])
    user.click(page.run_button)
    assert [section.result is None for section in user.study] == [False, True]

    user.bench.sections.section.value = user.study[1]
    page.more.open()
    user.will_choose(tmp_path / "first.onmf")
    user.click(page.apply_button)
    np.testing.assert_array_equal(user.viewer.layers["stripes 1 clusters"].data, labels[1])


@pytest.mark.parametrize("with_truth", [True, False])
def test_compare_methods_shows_the_run_that_is_clicked(user, cube_layer, section, with_truth):
    page = user.page("Compare")
    if with_truth:
        user.study.set_truth(section.truth)
    page.methods.tick(["kmeans", "em-onmf"])
    page.replicates.value = 2
    user.click(page.run_button)
    assert page.table.horizontalHeaderItem(2).text() == ("ARI" if with_truth else "seconds")
    page.table.sortItems(0)
    user.click_row(page.table, 1)
    method, seed, value = cells(page.table)[1][:3]
    expected = onmf.segment(section.cube, 5, "em-onmf", random_state=int(seed))
    shown = user.layer("regions")
    assert f"{method}, seed {seed}" in user.message
    np.testing.assert_array_equal(shown.metadata[RESULT_KEY].labels, expected.labels)
    if with_truth:
        assert value == f"{onmf.compare(shown, section.truth).scores['ari']:.3f}"
        assert "em-onmf, kmeans started from the regions" in page.diagnostics.warnings[0]
        user.click(page.diagnostics.rows[0].button)
        assert not page.diagnostics.warnings and cells(page.table)[0][-1] == "kmeans++"
        user.click_row(page.table, 0)
        assert user.study.result().parameters["settings"]["init"] == "kmeans++"
        page.own_starts.value = False
    else:
        user.result_tab("Consensus")
        user.settle()
        matrix = page.comparison.consensus("kmeans").matrix
        np.testing.assert_array_equal(page.consensus.image.image, matrix)
        page.methods.tick([])
        user.click(page.run_button)
        assert "at least one method" in user.message


def test_a_cube_of_another_kind_is_segmented_by_itself(user):
    user.page("Segment")
    for kind in ("m/z", "wavelength"):
        onmf.add_to_viewer(user.viewer, stripes([0, 1], name=kind, axis_kind=kind)[0])
    user.run(2)
    assert [section.result is None for section in user.study] == [True, False]


def test_a_suggested_map_never_stands_in_for_the_regions(user):
    onmf.add_to_viewer(user.viewer, stripes([0, 1, 2], 0)[0])
    user.run(2, "auto")
    page = user.page("Segment")
    user.click(page.cluster_count.button)
    assert "preview" in user.visible()
    user.page("Export")
    assert "preview" not in user.visible()
    user.page("Segment")
    user.click_plot(page.cluster_count.plot, 3)
    assert "preview" in user.visible()
    user.click(user.bench.undo_button)
    assert "preview" not in user.visible()

    user.click(page.run_button)
    user.add_region()
    user.layer("strokes").paint((10, 4), 4)
    user.settle()
    assert page.form.clusters.value == 4 and "preview" not in user.visible()


def test_a_comparison_shows_only_while_its_mask_truth_and_recipe_hold(user):
    cube, truth = stripes([0, 1, 2])
    onmf.add_to_viewer(user.viewer, cube)
    user.study.set_truth(truth)
    page, study = user.page("Compare"), user.study
    page.methods.tick(["kmeans"])
    page.replicates.value = 2
    user.click(page.run_button)
    for change, value in [
        (study.set_mask, truth > 1),
        (study.set_truth, truth.clip(1, 2)),
        (study.set_recipe, onmf.Recipe(transform="sqrt")),
    ]:
        change(value)
        user.settle()
        assert not page.table.isVisible() and page.outdated.isVisible()
        user.click(user.bench.undo_button)
        assert page.table.isVisible() and not page.outdated.isVisible()
    user.click_row(page.table, 0)
    assert page.table.isVisible()
