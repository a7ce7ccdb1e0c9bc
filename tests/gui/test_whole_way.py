"""The tutorial, by clicks, on the files in sample_data/."""

import numpy as np

from napari_onmf.gui.canvas.metadata import RESULT_KEY
from tests.gui.user import cells


def test_open_segment_align_compare_markers_merge_save_reopen(user, pytestconfig, tmp_path):
    samples, layers = pytestconfig.rootpath / "sample_data", user.viewer.layers
    user.drop(samples / "simulated_section.imzML")
    assert user.viewer.canvas.overlays.text.text.startswith("m/z")

    segment = user.open("Segment")
    user.type(segment.form.clusters, "6")
    user.click(segment.run_button)
    clusters = layers["simulated_section clusters"]
    assert clusters.data.max() == 6

    histology = user.open("Histology")
    user.will_choose(samples / "simulated_stain.png")
    user.click(histology.open_button)
    user.click(histology.align_button)
    # The stain has six pixels to each of the cube's.
    middle = layers["simulated_stain"].data_to_world((6 * 20 + 2.5, 6 * 10 + 2.5))
    np.testing.assert_allclose(middle, clusters.data_to_world((20, 10)), atol=1.5 * 50)

    truth = user.open("Ground truth")
    user.will_choose(samples / "simulated_truth.png")
    user.click(truth.load_button)
    ari = truth.comparison.scores["ari"]
    assert ari > 0.7

    spectra = user.open("Spectra and markers")
    user.click_row(spectra.marker_table, 0)
    image = layers[f"m/z {cells(spectra.marker_table)[0][1]}"].data
    assert image[clusters.data == 1].mean() > 1.3 * image[clusters.data > 1].mean()

    refine = user.open("Refine")
    joined = np.isin(clusters.data, (1, 2))
    user.click_row(refine.table, 0)
    user.click_row(refine.table, 1, add=True)
    user.click(refine.merge_button)
    np.testing.assert_array_equal(clusters.data == 1, joined)
    assert truth.comparison.scores["ari"] < ari
    assert len(spectra.plot.curves) == len(cells(spectra.area_table)) == 5
    assert set(spectra.markers["cluster"]) == {1, 2, 3, 4, 5}

    user.will_choose(tmp_path / "work.onmf")
    user.click(user.open("Save and export").save_button)
    colors, markers = clusters.metadata[RESULT_KEY].colors, cells(spectra.marker_table)
    layers.clear()
    user.settle()
    user.drop(tmp_path / "work.onmf")
    assert [layer.name for layer in layers] == ["simulated_section", "simulated_stain", "work"]
    np.testing.assert_array_equal(layers["work"].data, clusters.data)
    np.testing.assert_allclose(layers["simulated_stain"].data_to_world((122.5, 62.5)), middle)
    assert layers["work"].metadata[RESULT_KEY].colors == colors
    assert cells(spectra.marker_table) == markers
