"""The overview, the search box, the list of features, quantities, components and quality."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from qtpy.QtCore import Qt

import napari_onmf as onmf
from tests.gui.user import cells
from tests.molecules.test_isotopes import LEFT, RIGHT, SIDES, cube_of

LIPIDS = {
    "SM 34:1": 703.5749, "SM 34:1 Na": 725.5568, "PC 30:0": 706.5381, "PC 32:2": 730.5381,
    "PC 32:1": 732.5538, "PC 32:0": 734.5694, "PC O-32:0": 720.5902, "PC O-32:1": 718.5745,
    "SM 34:2": 701.5592, "PC 28:0": 678.5068,
}  # fmt: skip


@pytest.fixture
def cube(user):
    cube = cube_of({703.5749: 1 + RIGHT, 760.5851: LEFT, 798.541: 50 + 0.5 * LEFT})
    onmf.add_to_viewer(user.viewer, cube)
    user.page("Segment")
    return cube


def test_from_a_segmented_tumour_and_a_list_to_a_table_and_box_plots(user, real_data, tmp_path):
    user.session.open_workbench()
    user.drop(real_data / "tissue" / "tumour" / "ExampleTumor2-Reg.csv")
    cube = user.study[0].cube
    assert user.session.display.view == "Overview"
    assert_allclose(user.layer("overview").data, 255 * onmf.overview(cube), atol=1)
    user.run(4)
    assert user.layer("overview") is None

    pd.Series(LIPIDS, name="m/z").rename_axis("name").to_csv(tmp_path / "lipids.csv")
    user.clicks = 0
    user.drop(tmp_path / "lipids.csv")
    quantities = user.bench.pages["Quantify"].quantities
    user.will_choose(tmp_path / "table.csv")
    user.click(quantities.save_table_button)
    user.will_choose(tmp_path / "boxes.svg")
    user.click(quantities.save_plot_button)
    assert user.clicks + 3 <= 5  # the drop, and the button of each file dialog

    table = pd.read_csv(tmp_path / "table.csv").query("kind == 'region'")
    assert table["feature"].tolist() == 4 * [*LIPIDS]
    spectra, labels = cube.to_array(), user.study[0].result.labels
    channels = [np.abs(cube.axis - mz).argmin() for mz in LIPIDS.values()]
    means = [spectra[labels == k][:, channels].mean(axis=0, dtype=float) for k in range(1, 5)]
    assert_allclose(table["mean"], np.ravel(means), rtol=1e-6)
    assert all(f">{name}<" in (tmp_path / "boxes.svg").read_text("utf-8") for name in LIPIDS)


def test_the_search_box_under_each_kind_of_normalisation(user, cube):
    strip, (sm, pc, pc_k, other) = user.bench.spectrum, np.moveaxis(cube.to_array(), -1, 0)
    user.type(strip.position, "SM 34:1")
    assert user.caption == "SM 34:1 [M+H]+, m/z 703.5749" and "by its mass alone" in user.message
    assert user.layer("ion").colorbar.visible
    strip.normalization.value = "on show"
    user.type(strip.position, "798.541")
    assert_allclose(user.layer("ion").data, pc_k / sm, rtol=1e-5)
    assert user.caption == "m/z 798.5410 (relative to the standard at 703.5749)"
    strip.normalization.value = "tic"
    for typed, expected in [("TIC", sm + pc + pc_k + other), ("760.585/798.541", pc / pc_k)]:
        user.type(strip.position, typed)
        assert_allclose(user.layer("ion").data, expected, rtol=1e-5)
    user.type(strip.position, "PC 32:1")
    assert "No peak fits" in user.message and user.caption == "760.585/798.541"


def test_the_list_is_filled_stepped_through_and_plotted(user, cube, qtbot):
    onmf.add_to_viewer(user.viewer, onmf.relabel(onmf.segment(cube, 2, "kmeans"), cube, SIDES))
    user.settle()
    user.click_plot(user.bench.spectrum.plot, 760.5)
    user.click(user.bench.spectrum.add_button)
    markers = user.page("Ions")
    user.click_row(markers.table, [row[1] for row in cells(markers.table)].index("703.5749"))
    user.click(markers.add_button)
    page = user.page("Quantify")
    user.type(page.search, "798.541/TIC")
    titles = ["m/z 760.5851", "m/z 703.5749", "798.541/TIC"]
    assert [row[0] for row in cells(page.list)] == titles and user.study.normalization == "none"

    user.viewer.add_shapes([np.array([[0, 14], [8, 22]]) - 0.5], shape_type="rectangle")
    user.click_row(page.list, 0)
    qtbot.keyClick(page.list, Qt.Key.Key_Down)
    user.settle()
    assert user.caption == "m/z 703.5749"
    shape = cube.to_array()[:8, 14:22]
    assert cells(user.bench.regions.shapes.table) == [["Shapes 1", "64"]]
    _, name, mean, *_, pixels = cells(page.quantities.rows)[2]
    assert (name, mean, pixels) == ("Shapes 1", f"{shape[..., 0].mean():.4g}", "64")
    drawn = user.bench.spectrum.plot.curves["shape", 0].yData[1::2]
    assert_allclose(drawn, np.roll(shape.mean(axis=(0, 1)), 1), rtol=1e-5)

    pictures = set()
    for kind in reversed(page.quantities.kind.choices):
        page.quantities.kind.value = kind
        user.settle()
        pictures.add(page.quantities.picture.value)
    assert len(pictures - {None}) == 3
    user.click(page.remove_button)
    assert [feature.title for feature in user.study.features] == titles[::2]


def test_an_ion_is_blended_with_the_stain(user, cube):
    user.study.set_stain(np.full((*cube.mask.shape, 3), 200, np.uint8))
    user.study.set_alignment(np.eye(3))
    user.type(user.bench.spectrum.position, "760.585")
    user.bench.spectrum.on_stain.value = True
    user.settle()
    ion, stain = user.layer("ion"), user.layer("stain")
    assert stain.visible and user.viewer.layers.index(stain) < user.viewer.layers.index(ion)
    assert ion.colormap.map([0, 1])[:, 3] == pytest.approx([0, 0.85], abs=0.01)


def test_a_component_is_shown_beside_its_spectrum_and_so_is_the_error(user, cube):
    user.run(2, "nmf")
    user.view("Components")
    part, result = user.bench.components, user.study[0].result
    user._click(part.gallery.viewport(), part.gallery.visualItemRect(part.gallery.item(2)).center())
    assert_allclose(user.layer("membership").data, result.memberships[..., 1])
    assert [*part.plot.curves] == [2]
    assert_allclose(part.plot.curves[2].yData[1::2], np.roll(result.spectra[1], 1))
    part.choose(-1)
    user.settle()
    assert_allclose(user.layer("membership").data, user.study.fit_error(), rtol=1e-6)
    user.view("Regions")
    assert user.bench.results.current is user.bench.spectrum.tab and not user.layer("membership")


def test_quality_control_and_detect_take_all_sections(user, cube):
    onmf.add_to_viewer(user.viewer, cube_of({703.5749: 3 + RIGHT, 760.5851: LEFT, 798.541: LEFT}))
    user.settle()
    user.view("Quality")
    totals = [section.cube.to_array().sum(axis=-1) for section in user.study]
    medians = [row[2] for row in cells(user.bench.quality.table)]
    assert medians == [f"{np.median(total):,.0f}" for total in totals]
    assert_allclose(user.layer("quality", 1).data, totals[1], rtol=1e-5)
    assert user.layer("quality", 0).contrast_limits == user.layer("quality", 1).contrast_limits
    user.click(user.bench.pages["Segment"].detect_button)
    assert all(section.mask is not None for section in user.study)
