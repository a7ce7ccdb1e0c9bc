"""Preprocessing, the spectrum below the canvas, and markers."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from qtpy.QtCore import Qt

import napari_onmf as onmf
from tests.gui.user import cells
from tests.study.sections import AXIS, stripes


def hover(user, row, col):
    user.viewer.cursor.position = (0, 50 * row + 20, 50 * col - 20)
    user.settle()


def test_the_recipe_is_previewed_and_is_what_a_run_uses(user, cube_layer, section):
    page = user.page("Prepare")
    user.type(page.controls["spectral_range"], "700,5 to 900")
    page.controls["transform"].value = "sqrt"
    page.controls["normalization"].value = "none"
    user.settle()
    assert not page.controls["baseline_width"].visible
    hover(user, 20, 10)
    axis = section.cube.axis
    expected = np.sqrt(section.cube.spectrum(20, 10)[(axis >= 700.5) & (axis <= 900)])
    assert_allclose(page.after.curves["pixel"].yData, expected, rtol=1e-5)

    user.run(3)
    recipe = onmf.Recipe(spectral_range=(700.5, 900), transform="sqrt", normalization="none")
    assert user.study.result().recipe.forget() == recipe
    user.type(user.page("Prepare").controls["excluded"], "matrix")
    assert "such as 650-655" in user.message
    user.click(page.reset_button)
    assert (page.controls["excluded"].value, user.study.recipe) == ("", onmf.Recipe())


def test_the_mean_is_shown_on_opening_and_the_cursor_is_followed(user, cube_layer, section):
    user.page("Segment")
    array, curves = section.cube.to_array(), user.bench.spectrum.plot.curves
    assert_allclose(curves["mean"].yData, array[section.cube.mask].mean(axis=0), rtol=1e-4)
    hover(user, 20, 10)
    assert_array_equal(curves["pixel"].yData, array[20, 10])
    hover(user, -5, 10)
    assert "pixel" not in curves


def test_ion_images_by_click_drag_and_typing_among_20000_channels(user):
    axis = np.linspace(600, 1000, 20_000)
    array = np.random.default_rng(0).random((6, 7, len(axis)), np.float32)
    array[..., 5000] += 50
    onmf.add_to_viewer(user.viewer, onmf.Cube.from_array(array, axis=axis, axis_kind="m/z"))
    user.page("Ions")
    strip = user.bench.spectrum
    assert len(strip.plot.curves["mean"].getData()[0]) < 10_000  # thinned out for drawing
    user.click_plot(strip.plot, 702)
    image = user.layer("ion")
    assert_array_equal(image.data, array[..., 5000])

    user.drag_plot(strip.plot, 750, 850)
    ((middle, half),) = user.session.display.ions
    assert_allclose((middle, half), (800, 50), atol=2)
    assert_allclose(image.data, array[..., abs(axis - middle) <= half].sum(-1), rtol=1e-5)

    strip.tolerance.value = "100 ppm"
    user.type(strip.position, "800")
    assert_allclose(image.data, array[..., abs(axis - 800) <= 0.08].sum(-1), rtol=1e-5)
    assert (image.name, len(user.viewer.layers)) == ("m/z 800.0000 ± 0.08", 2)
    user.click(user.bench.copy_button)
    assert_array_equal(user.paste()["image"], image.data)
    strip.tolerance.value = ""


def test_three_ions_overlay_and_a_far_mass_is_refused(user):
    cube, _ = stripes([0, 1, 2])
    onmf.add_to_viewer(user.viewer, cube)
    user.page("Ions")
    strip = user.bench.spectrum
    for channel in (1, 0, 3, 6):
        user.click_plot(strip.plot, AXIS[channel], Qt.KeyboardModifier.ShiftModifier)
    shown = user.viewer.layers[1:]
    assert [layer.colormap.name for layer in shown] == ["magenta", "green", "blue"]
    assert_array_equal(np.dstack([layer.data for layer in shown]), cube.to_array()[..., [0, 3, 6]])
    caption = user.caption
    user.type(strip.position, "650.34")
    assert "No channel lies within" in user.message and user.caption == caption


def test_a_markers_image_agrees_with_its_row_on_the_lipid_profile_file(user, real_data):
    user.drop(real_data / "tissue/lipid_simulation/lipid_MSI_profile_mode.imzML")
    user.run(4, "auto")
    table, labels = user.page("Ions").table, user.layer("regions").data
    for row in range(0, table.rowCount(), 2):
        user.click_row(table, row)
        name, _, _, fold, *_ = cells(table)[row]
        inside, image = labels == int(name.split()[-1]), user.layer("ion").data
        assert f"{image[inside].mean() / image[~inside].mean():.1f}" == fold


def test_markers_follow_the_brush_and_the_selection(user, clusters, section):
    page = user.page("Ions")
    clusters.fill((20, 10), 7)
    user.settle()
    user.click_row(user.bench.regions.table, 6)
    best = onmf.find_markers(section.cube, clusters.data).query("cluster == 7").iloc[0]
    assert {row[0] for row in cells(page.table)} == {"Cluster 7"}
    assert (
        cells(page.table)[0][1] == cells(user.bench.regions.table)[6][3] == f"{best.position:.4f}"
    )
    user.click_row(page.table, 0)
    image, inside = user.layer("ion").data, clusters.data == 7
    assert_allclose(image[inside].mean(), best.mean_inside, rtol=1e-4)
    user.click(user.bench.copy_button)
    assert user.paste()["markers"].equals(user.bench.markers.value)
