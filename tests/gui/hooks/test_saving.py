"""New, Save, recent studies and recovery, as a user meets them."""

import os

import numpy as np
import pytest
from PIL import Image
from qtpy.QtGui import QTextDocument

import napari_onmf as onmf
from napari_onmf.gui.controls.table import Cell, Table
from napari_onmf.study.recovery import find_lost_work
from tests.study.sections import write_stripes


@pytest.fixture
def saved(tmp_path):
    study = onmf.Study()
    study.add_section(write_stripes(tmp_path / "mouse1.npz", [0, 1, 2]))
    study.segment(3, "kmeans")
    study.rename(1, "tumour")
    study.save(tmp_path / "mouse1.onmf-study")
    return study.path


def choose(user, start):
    menu = user.bench.study_menu.menu
    menu.aboutToShow.emit()
    next(action for action in menu.actions() if action.text().startswith(start)).trigger()
    user.settle()


def test_save_replaces_neither_another_study_nor_another_windows_work(user, saved, tmp_path):
    user.drop(saved)
    other = onmf.load_study(saved)
    other.rename(2, "theirs")
    other.save()
    user.study.rename(3, "mine")
    asked = user.will_answer("Cancel", "Replace")
    for name in "theirs", "mine":
        user.click(user.bench.save_button)
        assert name in onmf.load_study(saved).result().names
    assert "another window" in asked[0]

    before = saved.read_bytes()
    user.viewer.layers.clear()
    user.settle()
    user.drop(write_stripes(tmp_path / "mouse2.npz", [1, 0], 1))
    user.will_choose(tmp_path / "mouse2.onmf-study")
    user.click(user.bench.save_button)
    assert saved.read_bytes() == before
    assert onmf.load_study(tmp_path / "mouse2.onmf-study")[0].name == "mouse2"


def test_new_asks_first_and_the_study_is_among_the_recent_with_all_that_was_set(user, saved):
    user.drop(saved)
    names = user.page("Ions").names
    names.polarity.value, names.matrix.value = "negative", "DHB"
    names.tolerance.set_number(7)
    names.tolerance.native.editingFinished.emit()
    (table := saved.with_name("mine.csv")).write_text("name,formula\nglucose,C6H12O6\n")
    user.will_choose(table)
    names.open_button.native.click()
    user.will_answer("Cancel", "Save")
    choose(user, "New")
    assert user.study.sections
    choose(user, "New")
    assert (len(user.viewer.layers), user.study.path, names.polarity.value) == (0, None, None)
    choose(user, "mouse1")
    shown = names.polarity.value, names.matrix.value, names.tolerance.number()
    assert shown == ("negative", "DHB", 7) and "mine.csv" in names.summary.text()


def test_the_work_of_a_window_that_died_is_offered(user, saved):
    user.drop(saved)
    user.study.rename(2, "an hour's work")
    autosave, menu = user.session.autosave, user.bench.study_menu
    autosave.catch_up()
    assert not find_lost_work()
    left = autosave.path.rename(autosave.path.with_stem("of another computer"))
    os.utime(left, (0, 0))
    user.session.set_study(onmf.Study())
    menu.look_for_lost_work()
    assert "mouse1.onmf-study" in menu.offer.text()
    user.click(menu.recover_button)
    assert user.study.result().names[1] == "an hour's work" and user.study.modified
    assert not menu.body.isVisible() and not left.exists() and autosave.path.exists()
    user.click(user.bench.save_button)
    autosave.catch_up()
    assert onmf.load_study(saved).result().names[1] == "an hour's work"
    assert not autosave.path.exists()


def test_a_dropped_picture_replaces_a_registered_stain_only_on_request(user, saved, tmp_path):
    first, second = tmp_path / "he.png", tmp_path / "photo.png"
    for seed, path in enumerate([first, second]):
        Image.fromarray(np.random.default_rng(seed).integers(0, 255, (40, 48, 3), "u1")).save(path)
    user.page("Stain")
    user.drop(saved, first)
    user.study.set_alignment(np.diag([0.5, 0.5, 1]))
    asked = user.will_answer("Cancel", "Replace")
    user.drop(first)
    user.drop(second)
    assert len(asked) == 1 and user.study[0].alignment and user.study[0].stain.path == first
    user.drop(second)
    assert user.study[0].stain.path == second


def test_a_tooltip_shows_a_name_as_it_is(qtbot):
    name, table, shown = "'<b>liver</b> & <img src=x>' fits badly", Table(""), QTextDocument()
    qtbot.addWidget(table)
    table.fill(["section"], [[Cell("liver", tooltip=name)]])
    shown.setHtml(table.item(0, 0).toolTip())
    assert shown.toPlainText() == name
