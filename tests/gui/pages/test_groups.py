import numpy as np
import pytest
from qtpy.QtCore import QPointF, Qt
from qtpy.QtWidgets import QLineEdit

import napari_onmf as onmf
from tests.gui.user import cells
from tests.study.cohorts import RAISED, microarray, write_study
from tests.study.sections import stripes


def test_from_a_dropped_sheet_to_an_ion_in_every_subject(user, qtbot, tmp_path):
    sheet = write_study(tmp_path)
    sheet.write_text(sheet.read_text().replace("s2.npz,,control", "#").replace("s5.npz", "#"))
    user.session.open_workbench()
    user.drop(sheet)
    page = user.page("Groups")
    assert cells(page.table)[2] == ["s3", "treated", "day 1", "m3"]
    assert len({tuple(user.layer("cube", each).contrast_limits) for each in user.study}) == 1
    differences = page.differences
    user.click(differences.compare_button)  # it needs no regions
    assert "differ in the whole tissue" in differences.summary.text()
    user.run(3, "auto")
    assert differences.found is None
    user.page("Groups")
    user.click(differences.compare_button)
    assert len(cells(differences.areas)) == 3
    differences.scope.value = "ions"
    user.settle()
    assert cells(differences.table)[0][-1].startswith("Cluster")

    best = differences.found.ions.nsmallest(1, "p_value").iloc[0]
    plot, point = differences.volcano, QPointF(best["log2_fold_change"], -np.log10(best["p_value"]))
    qtbot.waitUntil(lambda: plot.getViewBox().viewRect().contains(point))
    user._click(plot.viewport(), plot.mapFromScene(plot.getViewBox().mapViewToScene(point)))
    assert best["channel"] in RAISED and f"{best['position']:.4f}" in user.caption
    images = [user.layer("ion", section) for section in user.study]
    assert all(x.visible and x.contrast_limits == images[0].contrast_limits for x in images)
    assert np.round(differences.subjects.dots.getData()[0]).tolist() == [0, 0, 1, 1]

    user.result_tab("Sections")
    page.table.setCurrentCell(1, 3)
    page.table.editItem(page.table.item(1, 3))
    editor = page.table.findChildren(QLineEdit)[-1]
    qtbot.keyClicks(editor, "m0")
    qtbot.keyClick(editor, Qt.Key.Key_Return)
    user.settle()
    assert user.study[1].subject == "m0" and differences.found is None
    user.click(differences.compare_button)
    assert "'control' has only one subject" in user.message


def start_typing(user, table, line, place, text):
    table.setCurrentCell(line, place)
    table.editItem(table.item(line, place))
    user.qtbot.keyClicks(editor := table.findChildren(QLineEdit)[-1], text)
    return editor


@pytest.fixture
def page(user, tmp_path):
    for seed in range(2):
        np.save(tmp_path / f"s{seed}.npy", stripes([0, 1, 2], seed)[0].to_array())
        user.study.add_section(tmp_path / f"s{seed}.npy", channel_axis=-1)
    page = user.page("Groups")
    user.result_tab("Sections")
    return page


@pytest.mark.parametrize("clicked", [(0, 2), (1, 0)])
def test_a_name_goes_where_it_was_typed_whichever_cell_is_clicked_next(user, page, clicked):
    start_typing(user, page.table, 0, 1, "treated")
    user.click_row(page.table, *clicked)
    assert (user.study[0].group, user.study[0].batch, user.study[0].subject) == ("treated", "", "")


def test_the_table_is_about_the_study_that_was_reopened(user, page, tmp_path):
    user.study.save(tmp_path / "two.onmf-study")
    user.drop(tmp_path / "two.onmf-study")
    user.qtbot.keyClick(start_typing(user, page.table, 0, 1, "treated"), Qt.Key.Key_Return)
    user.settle()
    assert user.study[0].group == "treated"


def test_the_choices_of_a_comparison_are_saved(user, page, tmp_path):
    for section, group in zip(user.study, "ab", strict=True):
        user.study.assign(section, group=group)
    controls = page.differences.contrast, page.differences.normalization, page.differences.join
    for control, value in zip(controls, [("a", "b"), "rms", False], strict=True):
        control.value = value
    user.study.save(tmp_path / "two.onmf-study")
    user.session.set_study(onmf.Study())
    assert [control.value for control in controls] == [("", ""), "", True]
    user.drop(tmp_path / "two.onmf-study")
    assert [control.value for control in controls] == [("a", "b"), "rms", False]


def test_a_microarray_is_split_and_a_poor_fit_is_flagged(user):
    array, _ = microarray()
    onmf.add_to_viewer(user.viewer, onmf.Cube.from_array(array[:16, :32], name="array"))
    page = user.page("Groups")
    user.result_tab("Sections")
    user.click(page.split_button)
    assert [line[0] for line in cells(page.table)] == ["array A1", "array A2"]
    user.run(2)  # each core is of its own tissue
    assert cells(user.page("Groups").table)[0][0] == "⚠ array A1"
    assert "regions that the others hardly have" in user.warnings
    assert "⚠ array A2" in list(user.layer("names", 1).features["name"])


def test_cores_are_named_on_the_canvas_and_their_annotation_is_cross_validated(user):
    array, truth = microarray()
    onmf.add_to_viewer(user.viewer, onmf.Cube.from_array(array, name="array"))
    user.study.set_truth(truth)
    user.click(user.page("Groups").split_button)
    assert list(user.layer("names", 1).features["name"]) == ["▸ A1", "A2", "A3", "B1", "B3"]
    np.testing.assert_allclose(user.viewer.scene.camera.center[-2:], (15, 23), atol=1)
    validation = user.page("Score").validation
    user.click(validation.button)
    assert cells(validation.subjects)[0][:2] == ["array A1", "1.00"]
    assert cells(validation.confusion) == [["1", "226", "0"], ["2", "0", "339"]]
    user.result_tab("Class markers")
    user.click_row(validation.markers, 0)
    assert user.session.display.ions[0].position == validation.found.markers["position"][0]
    user.study.assign(0, subject="patient 1")
    user.settle()
    assert not validation.markers.isVisible()


def test_the_shares_follow_a_retouch(user, page):
    user.run(3)
    user.layer("regions", 0).fill((10, 2), 4)
    user.settle()
    shares = [bar.opts["x1"] - bar.opts["x0"] for bar in page.shares.getPlotItem().items]
    assert len(shares) == 4 and shares[3].tolist() == [37.5, 0]


def test_a_retouch_keeps_the_result_in_every_section_that_shares_it(user, page):
    user.run(3)
    user.layer("regions", 0).fill((10, 2), 4)
    user.settle()
    user.run(2)
    results = user.bench.regions.results
    results.value = results.choices[-1]
    user.settle()
    assert [section.result.n_clusters for section in user.study] == [4, 4]
