"""What holds for the workbench as a whole."""

import numpy as np
import pytest
from magicgui.widgets import Container, Widget
from PIL import Image
from qtpy.QtWidgets import QAbstractScrollArea, QFileDialog, QWidget

import napari_onmf as onmf
from napari_onmf.core.diagnostics import Remedy, warning
from napari_onmf.core.names import file_name
from napari_onmf.gui.controls.layout import Fold
from napari_onmf.gui.controls.table import Cell, Table
from tests.gui.user import cells
from tests.study.sections import stripes

RELEASED = {
    "Segment": "Segment",
    "Preprocessing": "Prepare",
    "Ground truth": "Score",
    "Compare methods": "Compare",
    "Histology": "Stain",
    "Spectra and markers": "Ions",
    "Refine": "Segment",
    "Save and export": "Export",
}


def controls(widget):
    found = (getattr(child, "_magic_widget", None) for child in widget.findChildren(QWidget))
    return [c for c in found if isinstance(c, Widget) and not isinstance(c, Container)]


def test_each_released_widget_name_shows_its_page_in_the_one_dock(user, clusters):
    docks = {}
    for name, page in RELEASED.items():
        docks[name], widget = user.viewer.window.add_plugin_dock_widget("napari-onmf", name)
        user.settle()
        tabs = widget.workbench.tabs
        assert (tabs.current, tabs.isVisible()) == (page, True)
        assert [other for other, dock in docks.items() if dock.isVisible()] == [name]
        assert len(cells(widget.workbench.regions.table)) == 6
    user.window.resize(1366, 680)  # too low for two docks
    user.settle()
    docks["Histology"].show()  # as its menu entry does
    user.settle()
    assert user.window.height() == 680
    user.window.resize(1366, 768)
    assert user.bench.pages["Stain"].register_button.native.isVisible()
    assert [other for other, dock in docks.items() if dock.isVisible()] == ["Histology"]


def test_closing_the_dock_keeps_the_study_and_gives_the_canvas_back(user, clusters):
    user.page("Segment")
    user.viewer.window.remove_dock_widget("all")
    user.settle()
    assert not user.bench.spectrum.body.isVisible() and not user.bench.header.body.isVisible()
    user.page("Segment")
    assert user.bench.spectrum.body.isVisible() and len(cells(user.bench.regions.table)) == 6


def test_every_page_fits_a_laptop_explains_itself_and_survives_an_empty_study(user, caplog):
    user.page("Segment")
    bench = user.bench
    for title in bench.pages:
        body = user.page(title).body
        for fold in body.findChildren(Fold):
            fold.open()
        user.settle()
        assert body.minimumSizeHint().width() <= bench.tabs.bodies[title].viewport().width()
        inner = body.findChildren(QAbstractScrollArea)
        assert not any(area.verticalScrollBar().isVisible() for area in inner), title
        for control in controls(body):
            assert control.tooltip or control.widget_type == "Label", (title, control)
            usable = control.enabled and control.native.isVisible()
            if control.widget_type == "PushButton" and usable and "…" not in control.text:
                bench.say("")
                user.click(control)
                assert user.message or control.text == "Reset", (title, control.text)
    bar = bench.tabs.switch
    assert all(bar.rect().contains(button.geometry()) for button in bar.buttons.values())
    user.viewer.theme = "light"
    assert bench.spectrum.plot.backgroundBrush().color().lightness() > 128
    user.viewer.theme = "dark"
    assert (user.window.width(), user.window.height()) == (1366, 768)
    assert "Unexpected error" not in caplog.text


def test_a_warning_is_in_sight_with_its_remedy_and_notes_are_folded(user, cube_layer, section):
    result = onmf.segment(section.cube, 3, "kmeans", 0.5)
    remedy = Remedy("Try four", {"n_clusters": 4})
    result.notes = ["A <b>Warning:</b> in a note.", warning("few", "too few.", remedy=remedy)]
    onmf.add_to_viewer(user.viewer, result)
    user.page("Stain")
    listed = user.bench.header.diagnostics
    assert [row.label.text() for row in listed.rows] == ["⚠ Too few."]
    color = listed.rows[0].grab().toImage().pixelColor(1, 1)
    assert listed.rows[0].isVisible() and color.red() > 240 > 150 > color.blue()
    user.click(listed.toggle)
    assert listed.rows[1].label.text() == "• A <b>Warning:</b> in a note."
    user.click(listed.toggle)
    user.click(listed.rows[0].button)
    expected = onmf.segment(section.cube, 4, "kmeans", 0.5)
    np.testing.assert_array_equal(user.layer("regions").data, expected.labels)
    assert "too few" not in user.warnings
    user.click(user.bench.undo_button)
    assert "too few" in user.warnings


def test_the_layer_list_holds_the_active_section_of_many(user):
    for seed in range(4):
        onmf.add_to_viewer(user.viewer, stripes([0, 1], seed)[0], name=f"s{seed}")
    user.run(2)
    user.session.show("Regions", section=user.study[2])
    view, layers = user.viewer.window._qt_viewer.layers, user.viewer.layers[::-1]
    listed = [layer.name for row, layer in enumerate(layers) if not view.isRowHidden(row)]
    assert sorted(listed) == ["s2", "s2 clusters"]


def test_closing_asks_about_unsaved_work_only(user, cube_layer, tmp_path, monkeypatch):
    def stay_open(window, event):
        closed.append(event.ignore())

    closed = []
    monkeypatch.setattr(type(user.window), "closeEvent", stay_open)
    user.page("Segment")
    asked = user.will_answer("Cancel", "Save", "Discard", "Save")
    user.window.close()
    assert (len(asked), len(closed)) == (0, 1)
    user.run(3)
    user.window.close()
    user.will_choose(tmp_path / "no folder" / "work")
    user.window.close()
    assert (len(asked), len(closed)) == (2, 1) and "could not be written" in user.message
    user.window.close()
    user.layer("regions").fill((20, 10), 4)
    user.will_choose(tmp_path / "work")
    user.window.close()
    user.settle()
    user.window.close()
    assert (len(asked), len(closed)) == (4, 4)
    assert onmf.load_study(tmp_path / "work.onmf-study").result().labels[20, 10] == 4


def test_the_copied_call_of_each_step_repeats_it(user, cube_layer, section, tmp_path):
    def state():
        own = user.study[0]
        parts = own.mask, own.truth and own.truth.labels, own.alignment and own.alignment.matrix
        regions = own.run and (own.run.labels, own.result.names, own.result.colors)
        return repr(user.study.recipe), own.stain is None, parts, regions

    def choose(page, button, name):
        user.will_choose(tmp_path / name)
        user.click(getattr(user.page(page), button))

    def select(*rows):
        user.session.show(selected=rows)
        return user.bench.regions

    Image.fromarray(section.stain).save(tmp_path / "stain.png")
    Image.fromarray(7 - section.truth.astype(np.uint8)).save(tmp_path / "truth.png")
    user.page("Export").kind.value = "tiff"
    cube_layer.name = 'it\'s "mine"'
    steps = [
        lambda: user.click(user.page("Segment").detect_button),
        lambda: user.type(user.page("Prepare").controls["spectral_range"], "620-980"),
        lambda: user.run(2),  # so few that there is something to split
        lambda: (select(1), user.name_region("muscle")),
        lambda: select(1) and user.region_action("Split"),
        lambda: select(2, 3) and user.region_action("Merge"),
        lambda: user.layer("regions").paint((20, 10), 3),
        lambda: choose("Stain", "open_button", "stain.png"),
        lambda: user.click(user.page("Stain").register_button),
        lambda: choose("Score", "load_button", "truth.png"),
        lambda: user.click(user.page("Score").color_button),
    ]
    for number, step in enumerate(steps):
        before = state()
        step()
        user.settle()
        after = state()
        user.click(user.bench.copy_button)
        if "paint" not in user.clipboard:  # that one names the strokes, which undoing takes away
            user.study.undo()
            np.testing.assert_equal(state(), before)
        user.paste()
        user.settle()
        np.testing.assert_equal(state(), after, f"step {number}")
    for button, name in (
        ("export_button", "a.tif"),
        ("report_button", "a.html"),
        ("result_button", "a.onmf"),
    ):
        choose("Export", button, name)
        (tmp_path / name).unlink()
        user.click(user.bench.copy_button)
        user.paste()
        assert (tmp_path / name).exists()


@pytest.mark.parametrize("name", ["../../etc/x", "/a/b", "..\\c", "C:\\d", "..", "~", "a\n/b", ""])
def test_a_name_never_leads_a_proposed_file_to_another_folder(name):
    assert (
        file_name(name)
        and not set(file_name(name)) & set("/\\:\n~")
        and ".." not in file_name(name)
    )


def test_the_save_dialog_proposes_the_plain_name(user, clusters, cube_layer, monkeypatch):
    proposed = []
    monkeypatch.setattr(
        QFileDialog, "getSaveFileName", lambda *a: (proposed.append(a[2]), "")[::-1]
    )
    cube_layer.name, clusters.name = "../up", "/tmp/mine"
    user.click(user.page("Export").result_button)
    user.click(user.bench.save_button)
    assert proposed == ["tmp_mine.onmf", "up.onmf-study"]


@pytest.mark.usefixtures("qapp")
def test_a_table_sorts_numbers_by_value():
    table = Table("", sortable=True)
    table.fill(["n"], [[Cell(value, ".0f")] for value in (10.0, np.nan, 9.0, 100.0)])
    table.sortItems(0)
    assert cells(table) == [[""], ["9"], ["10"], ["100"]]
