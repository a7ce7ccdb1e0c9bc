"""Refining a result, and writing it."""

import numpy as np
import pandas as pd
import tifffile

from tests.gui.user import cells, message


def test_each_edit_and_stroke_is_undone_in_turn(user, clusters):
    widget, states = user.open("Refine"), []

    def state():
        return clusters.data.tolist(), cells(widget.table)

    states.append(state())
    user.click_row(widget.table, 1)
    user.type(widget.new_name, "tumour")
    assert cells(widget.table)[1][1] == "tumour"
    states.append(state())
    biggest = clusters.data == 1
    user.click_row(widget.table, 0)
    user.click(widget.split_button)
    assert set(clusters.data[biggest]) == {1, 7}
    states.append(state())
    clusters.paint((20, 10), 3)
    user.settle()
    assert state() != states[-1]
    for earlier in reversed(states):
        user.click(widget.undo_button)
        assert state() == earlier
    user.click(widget.undo_button)
    assert message(widget) == "There is nothing to undo."
    user.click(widget.merge_button)
    assert "at least two" in message(widget)


def test_exports_and_the_report_have_the_brush_strokes(user, clusters, section, tmp_path):
    widget = user.open("Save and export")
    clusters.fill((20, 10), 7)
    user.will_choose(tmp_path / "labels")
    user.click(widget.export_button)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "labels.tif"), clusters.data)

    widget.kind.value = "scores"
    user.click(widget.export_button)
    assert message(widget) == "Choose a ground truth."
    widget.truth.value = user.viewer.add_labels(section.truth, scale=(50, 50), units="um")
    user.click(widget.export_button)
    assert "ari" in pd.read_csv(tmp_path / "labels.csv").to_numpy()
    user.click(widget.report_button)
    assert "Cluster 7" in (tmp_path / "labels.html").read_text("utf-8")

    user.will_choose(tmp_path / "no such folder" / "x.onmf")
    user.click(widget.save_button)
    assert "no such folder" in message(widget)
    assert not message(widget).startswith("Saved")
