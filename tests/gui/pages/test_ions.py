from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import napari_onmf as onmf
from napari_onmf.study.ions import Ion
from tests.gui.user import cells
from tests.molecules.test_isotopes import LEFT, RIGHT, SIDES, cube_of


@pytest.fixture
def page(user):
    dhb = {137.0233: 0.3 * RIGHT, 273.0394: 0.3 * RIGHT, 409.0554: 0.3 * RIGHT}
    lipids = {760.5851: LEFT, 761.5885: 0.45 * LEFT, 798.541: 0.5 * LEFT, 703.5749: RIGHT}
    cube = cube_of(lipids | dhb)
    onmf.add_to_viewer(user.viewer, cube)
    result = onmf.relabel(onmf.segment(cube, 2, "kmeans"), cube, SIDES)
    onmf.add_to_viewer(user.viewer, result)
    page = user.page("Ions")
    yield page
    page.names.polarity.value = None
    page.question.value = page.question.choices[0]


def test_markers_are_folded_named_pictured_and_saved(user, page, tmp_path):
    assert "set the polarity" in page.hint.text()
    page.names.polarity.value = "positive"
    user.settle()
    rows = [row[1:3] for row in cells(page.table) if row[0] == "Cluster 1"]
    assert sorted(rows) == [["760.5851", "PC 34:1 [M+H]+"], ["798.5410", "PC 34:1 [M+K]+"]]
    place = [row[1] for row in cells(page.table)].index("760.5851")
    picture = page.gallery.item(place).icon().pixmap(90, 60).toImage()
    assert picture.pixelColor(5, 30).lightness() > 3 * picture.pixelColor(65, 30).lightness()
    user.click_row(page.table, place)
    assert "Isotopes: 761.5885" in page.details.text() and "Rivals: PE 37:1" in page.details.text()

    user.click(user.bench.copy_button)
    assert user.paste()["candidates"].equals(page.names.found.value)
    user.will_choose(tmp_path / "markers.csv")
    user.click(page.save_button)
    saved = pd.read_csv(tmp_path / "markers.csv").set_index("position")
    assert saved["candidates"][760.5851].startswith("PC 34:1 [M+H]+ | PE 37:1")


def test_the_matrix_is_left_out_of_the_next_run_at_a_click(user, page):
    page.names.polarity.value = "positive"
    user.settle()
    assert page.names.matrix_button.text == "Leave out 3 peaks of DHB"
    user.click(page.names.matrix_button)
    assert not page.names.matrix_button.native.isVisible()
    user.run(2)
    assert user.study[0].result.axis.min() > 600


def test_one_click_compares_the_selected_regions_or_a_shape(user, page):
    user.page("Segment")
    user.session.show(selected=(2,))
    user.region_action("Compare spectra")
    areas = {row[0]: float(row[1]) for row in cells(page.table)}
    assert page.table.isVisible() and areas["760.5851"] < 0.01 < 0.99 < areas["703.5749"]
    assert page.gallery.count() == len(areas)

    user.viewer.add_shapes([np.array([[0, 14], [8, 22]])], shape_type="rectangle")
    user.settle()
    page.differences.second.value = page.differences.second.choices[-1]
    user.settle()
    assert all(abs(float(row[1]) - 0.5) < 0.15 for row in cells(page.table))  # it is part of 2
    user.click(user.bench.copy_button)
    assert user.paste()["differences"].equals(page.differences.answer.value)


def test_one_click_in_the_spectrum_lists_the_ions_that_look_alike(user, page):
    user.page("Segment")
    user.type(user.bench.spectrum.position, "798.541")
    user.click(user.bench.spectrum.colocalize_button)
    listed = [row[0] for row in cells(page.table)]
    assert page.table.isVisible() and listed[:3] == ["798.5410", "760.5851", "761.5885"]
    gallery = page.gallery
    user._click(gallery.viewport(), gallery.visualItemRect(gallery.item(1)).center())
    assert user.layer("ion").name == "m/z 760.5851"
    assert [row[0] for row in cells(page.table)] == listed


def test_a_figure_of_the_ion_on_show_is_saved_with_its_name(user, page, tmp_path):
    page.names.polarity.value = "positive"
    user.type(user.bench.spectrum.position, "798.541")
    figure = user.figure("ions")
    figure.suffix.value, figure.named.value = ".svg", True
    user.will_choose(path := tmp_path / "figure.svg")
    user.click(figure.save_button)
    figure.close()
    assert "PC 34:1 [M+K]+" in path.read_text("utf-8"), user.message
    path.unlink()
    user.click(user.bench.copy_button)
    user.paste()
    assert "m/z 798.5410" in path.read_text("utf-8")


def test_saved_markers_have_the_names_that_the_regions_have_now(user, page, tmp_path):
    user.study.rename(1, "cortex")
    user.settle()
    user.will_choose(tmp_path / "markers.csv")
    user.click(page.save_button)
    saved = pd.read_csv(tmp_path / "markers.csv")
    assert set(saved["name"][saved["cluster"] == 1]) == {"cortex"}


def test_a_polarity_that_was_set_for_one_file_does_not_overrule_another(user, page):
    page.names.polarity.value = "positive"
    negative = replace(cube_of({885.5499: LEFT, 766.5392: RIGHT}), polarity="negative")
    onmf.add_to_viewer(user.viewer, negative)
    user.settle()
    assert page.names.found.value.attrs["polarity"] == "negative"


def test_no_figure_is_drawn_with_another_preprocessing_than_the_ion_on_show(
    user, cube_layer, tmp_path
):
    user.study.set_recipe(onmf.Recipe(transform="log"))
    user.session.show_ion(Ion(float(user.study[0].cube.axis[5])), normalized=True)
    user.settle()
    figure = user.figure("ions")
    assert figure.status.text().startswith("Segment first") and not figure.save_button.enabled
