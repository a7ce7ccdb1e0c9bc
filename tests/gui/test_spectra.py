"""Preprocessing, and spectra with their markers."""

import numpy as np

import napari_onmf as onmf
from napari_onmf.gui.canvas.metadata import RESULT_KEY
from tests.gui.user import cells, message


def hover(user, row, col):
    user.viewer.cursor.position = (0, 50 * row + 20, 50 * col - 20)
    user.settle()


def test_the_recipe_is_previewed_and_is_what_segment_uses(user, cube_layer, section):
    segment, widget = user.open("Segment"), user.open("Preprocessing")
    user.type(widget.controls["spectral_range"], "700,5 to 900")
    widget.controls["transform"].value = "sqrt"
    segment.form.normalization.value = "none"
    user.settle()
    assert widget.controls["normalization"].value == "none"
    assert not widget.controls["baseline_width"].visible
    hover(user, 20, 10)
    axis = section.cube.axis
    expected = np.sqrt(section.cube.spectrum(20, 10)[(axis >= 700.5) & (axis <= 900)])
    np.testing.assert_allclose(widget.after.curves["pixel"].yData, expected, rtol=1e-5)

    segment.form.method.value = "kmeans"
    user.click(segment.run_button)
    recipe = onmf.Recipe(spectral_range=(700.5, 900), transform="sqrt", normalization="none")
    assert segment.output.layer.metadata[RESULT_KEY].recipe.forget() == recipe
    user.click(segment.copy_button)
    np.testing.assert_array_equal(user.paste()["result"].labels, segment.output.layer.data)

    user.type(widget.controls["excluded"], "matrix")
    assert "such as 650-655" in message(widget)
    user.click(widget.reset_button)
    assert (widget.controls["excluded"].value, segment.form.normalization.value) == ("", "tic")


def test_spectra_markers_and_areas_follow_the_brush(user, clusters, section):
    widget = user.open("Spectra and markers")
    array = section.cube.to_array()
    clusters.fill((20, 10), 7)
    user.settle()
    inside = clusters.data == 7
    np.testing.assert_allclose(widget.plot.curves[7].yData, array[inside].mean(axis=0), rtol=1e-4)
    assert widget.plot.curves[2].opts["pen"].color().name() == widget.result.colors[1]
    assert cells(widget.area_table)[-1][1::2] == [f"{inside.sum()}", f"{inside.sum() * 0.0025:.4g}"]
    hover(user, 20, 10)
    np.testing.assert_array_equal(widget.plot.curves["pixel"].yData, array[20, 10])

    widget.cluster.value = 7
    best = onmf.find_markers(section.cube, clusters.data).query("cluster == 7").iloc[0]
    assert {row[0] for row in cells(widget.marker_table)} == {"Cluster 7"}
    user.click_row(widget.marker_table, 0)
    np.testing.assert_array_equal(user.viewer.layers[-1].data, array[..., best.channel])
    assert user.viewer.canvas.overlays.text.text == f"m/z {best.position:.4f}"


def test_ion_images_by_click_and_by_typing_among_20000_channels(user):
    axis = np.linspace(600, 1000, 20_000)
    array = np.random.default_rng(0).random((6, 7, len(axis)), np.float32)
    array[..., 5000] += 50
    cube = onmf.Cube.from_array(array, axis=axis, axis_kind="m/z", pixel_size=50)
    onmf.add_to_viewer(user.viewer, cube)
    widget = user.open("Spectra and markers")
    hover(user, 2, 3)
    assert len(widget.plot.curves["pixel"].getData()[0]) < 10_000  # thinned out for drawing
    user.click_plot(widget.plot, 703)
    image = user.viewer.layers[-1]
    np.testing.assert_array_equal(image.data, array[..., 5000])

    user.type(widget.tolerance, "0,5")
    user.type(widget.position, "800")
    np.testing.assert_allclose(image.data, array[..., abs(axis - 800) <= 0.5].sum(-1), rtol=1e-5)
    user.type(widget.position, "80")
    assert "outside the measured range" in widget.image_runner.message.text()
    assert (image.name, len(user.viewer.layers)) == ("m/z 800.0000 ± 0.5", 2)
