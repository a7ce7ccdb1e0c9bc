"""Editing regions in their list, and writing them."""

import numpy as np
import pandas as pd
import tifffile
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog

from tests.gui.user import cells


def test_a_region_without_a_specific_marker_is_given_none(user, clusters):
    user.page("Segment")
    labels = clusters.data.copy()
    # Pixels from every region make a mixture, in which nothing is brightest.
    labels[(np.indices(labels.shape).sum(axis=0) % 3 == 0) & (labels > 0)] = 7
    clusters.data = labels
    user.settle()
    markers = [row[3] for row in cells(user.bench.regions.table)]
    assert markers[6] == "none" and sum(marker != "none" for marker in markers) >= 4


def test_each_edit_and_stroke_is_undone_in_turn(user, clusters, monkeypatch):
    user.page("Segment")
    regions, states = user.bench.regions, []
    user.study.merge([1, 3])  # so that there is something to split
    user.settle()

    def note():
        colors = [clusters.get_color(k)[:3].tolist() for k in (1, 2)]
        states.append((clusters.data.tolist(), cells(regions.table), colors))
        assert states[-1] not in states[:-1]

    note()
    user.click_row(regions.table, 1)
    user.name_region("tumour")
    assert cells(regions.table)[1][1] == "tumour"
    note()
    monkeypatch.setattr(QColorDialog, "getColor", lambda *_: QColor("#ff0000"))
    regions.table.cellDoubleClicked.emit(1, 0)
    user.settle()
    assert clusters.get_color(2).tolist() == [1, 0, 0, 1]
    note()
    biggest = clusters.data == 1
    user.click_row(regions.table, 0)
    user.region_action("Split")
    assert set(clusters.data[biggest]) == set(regions.table.selected_keys()) == {1, 6}
    note()
    user.session.show(selected=())
    user.region_action("Retouch")
    assert (clusters.mode, clusters.selected_label) == ("paint", 7)
    clusters.paint((20, 10), clusters.selected_label)
    user.settle()
    assert len(cells(regions.table)) == 7
    for earlier in states[::-1]:
        user.click(user.bench.undo_button)
        states.clear()
        note()
        assert states == [earlier]
    assert not regions.menu.actions["Merge"].isEnabled()


def test_a_region_is_locked_by_its_key_and_no_brush_changes_it(user, clusters):
    user.page("Segment")
    regions, before = user.bench.regions, clusters.data.copy()
    user.click_row(regions.table, 1)
    user.window.activateWindow()
    user.qtbot.waitUntil(regions.table.hasFocus)
    user.qtbot.keyClick(regions.table, Qt.Key.Key_L)
    user.settle()
    assert user.study[0].run.locked == {2} and regions.menu.actions["Lock"].isChecked()
    user.region_action("Split")
    assert "is locked" in user.message
    clusters.brush_size = 200
    clusters.paint((20, 25), 1)
    user.settle()
    np.testing.assert_array_equal(clusters.data == 2, before == 2)
    assert set(np.unique(clusters.data)) - {0} == {1, 2}


def test_a_selected_region_stands_out_and_has_its_spectrum(user, clusters, section):
    user.page("Segment")
    table, curves = user.bench.regions.table, user.bench.spectrum.plot.curves
    inside = clusters.data == 3
    assert cells(table)[2][2] == f"{inside.sum() * 0.0025:.3g}"
    user.click_row(table, 2)
    assert clusters.get_color(3)[3] == 1 > 0.5 > clusters.get_color(1)[3]
    mean = section.cube.to_array()[inside].mean(axis=0)
    np.testing.assert_allclose(curves[3].yData, mean, rtol=1e-4)
    assert curves[3].opts["pen"].color().name() == user.study.result().colors[2]
    user.click_row(table, 2)
    assert (clusters.get_color(1)[3], list(curves)) == (1, ["mean"])


def test_exports_and_the_report_have_the_brush_strokes(user, clusters, section, tmp_path):
    page = user.page("Export")
    page.kind.value = "tiff"
    clusters.fill((20, 10), 7)
    user.will_choose(tmp_path / "labels")
    user.click(page.export_button)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "labels.tif"), clusters.data)

    page.kind.value = "scores"
    user.click(page.export_button)
    assert "need a ground truth" in user.message
    user.study.set_truth(section.truth)
    user.click(page.export_button)
    assert "ari" in pd.read_csv(tmp_path / "labels.csv").to_numpy()
    user.click(page.report_button)
    assert "Cluster 7" in (tmp_path / "labels.html").read_text("utf-8")

    user.will_choose(tmp_path / "no such folder" / "x.onmf")
    user.click(page.result_button)
    assert "no such folder" in user.message and not user.message.startswith("Saved")
