"""Suggesting a number of clusters, several sections, and comparing methods."""

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from napari_onmf.gui.canvas.metadata import RESULT_KEY
from tests.gui.user import cells, message


def stripes(order, seed):
    """Three clean stripes with the spectra in this order."""
    truth = np.repeat(order, 8)[None].repeat(20, axis=0)
    spectra = 20 + 200 * np.eye(3).repeat(4, axis=1)
    counts = np.random.default_rng(seed).poisson(spectra[truth])
    return onmf.Cube.from_array(counts, name=f"stripes {seed}"), truth


def test_suggest_sets_the_number_and_flips_through_the_candidates(user):
    onmf.add_to_viewer(user.viewer, stripes([0, 1, 2], 0)[0])
    widget = user.open("Segment")
    view = widget.cluster_count
    user.click(view.button)
    assert widget.form.clusters.value == view.sweep.best == 3
    user.click_plot(view.plot, 2)
    assert widget.form.clusters.value == 2
    np.testing.assert_array_equal(user.viewer.layers[-1].data, view.sweep.labels[2])
    user.click(widget.run_button)
    assert [layer.name for layer in user.viewer.layers] == ["stripes 0", "stripes 0 clusters"]


def test_sections_share_clusters_and_a_saved_result_applies_to_another(user, tmp_path):
    cubes, truths = zip(stripes([0, 1, 2], 0), stripes([2, 0, 1], 1), strict=True)
    for cube in cubes:
        onmf.add_to_viewer(user.viewer, cube)
    widget = user.open("Segment")
    widget.form.clusters.value = 3
    user.click(widget.sections.together_button)
    labels = [layer.data for layer in user.viewer.layers[2:]]
    assert adjusted_rand_score(np.ravel(truths), np.ravel(labels)) == 1
    user.click(widget.sections.copy_button)
    np.testing.assert_array_equal([result.labels for result in user.paste()["results"]], labels)

    user.viewer.layers[2].metadata[RESULT_KEY].save(tmp_path / "first.onmf")
    del user.viewer.layers[2:]
    user.will_choose(tmp_path / "first.onmf")
    user.click(widget.sections.apply_button)
    np.testing.assert_array_equal(user.viewer.layers["stripes 1 clusters"].data, labels[1])


@pytest.mark.parametrize("with_truth", [True, False])
def test_compare_methods_shows_the_run_that_is_clicked(user, cube_layer, section, with_truth):
    widget = user.open("Compare methods")
    if with_truth:
        widget.truth.value = user.viewer.add_labels(section.truth, scale=(50, 50), units="um")
    widget.methods.tick(["kmeans", "em-onmf"])
    widget.replicates.value = 2
    user.click(widget.run_button)
    assert widget.table.horizontalHeaderItem(2).text() == ("ARI" if with_truth else "seconds")
    widget.table.sortItems(0)
    user.click_row(widget.table, 1)
    method, seed, value = cells(widget.table)[1][:3]
    expected = onmf.segment(section.cube, 5, "em-onmf", random_state=int(seed))
    shown = user.viewer.layers[f"{method}, seed {seed}"]
    np.testing.assert_array_equal(shown.metadata[RESULT_KEY].labels, expected.labels)
    if with_truth:
        assert value == f"{onmf.compare(shown, section.truth).scores['ari']:.3f}"
    else:
        widget.tabs.setCurrentIndex(2)
        user.settle()
        matrix = widget.comparison.consensus("kmeans").matrix
        np.testing.assert_array_equal(widget.consensus.image.image, matrix)
        widget.methods.tick([])
        user.click(widget.run_button)
        assert "at least one method" in message(widget)
