"""What holds for every widget."""

import numpy as np
import pytest
from magicgui.widgets import Container, Widget
from npe2 import PluginManifest
from qtpy.QtWidgets import QWidget

from napari_onmf.gui.controls.table import Cell, Table
from tests.gui.user import cells

NAMES = [
    w.display_name for w in PluginManifest.from_distribution("napari-onmf").contributions.widgets
]


def controls(panel):
    found = (getattr(child, "_magic_widget", None) for child in panel.native.findChildren(QWidget))
    return [c for c in found if isinstance(c, Widget) and not isinstance(c, Container)]


def test_all_widgets_together_fit_a_laptop_explain_themselves_and_survive_no_layers(user, caplog):
    for name in NAMES:
        panel = user.open(name)
        assert panel.scroll.widget().minimumSizeHint().width() <= panel.scroll.width(), name
        for control in controls(panel):
            assert control.tooltip or control.widget_type == "Label", (name, control)
            usable = control.enabled and control.native.isVisible()
            if control.widget_type == "PushButton" and usable and "…" not in control.text:
                panel.runner.say("")
                user.click(control)
                assert panel.runner.message.text(), (name, control.text)
    user.viewer.theme = "light"
    assert user.widgets[0].convergence.backgroundBrush().color().lightness() > 128
    user.viewer.theme = "dark"
    assert user.window.width() <= 1366
    assert user.window.height() <= 768
    assert "Unexpected error" not in caplog.text


def test_a_second_panel_gets_its_share_of_the_height(user):
    for name in ("Segment", "Ground truth"):
        panel = user.viewer.window.add_plugin_dock_widget("napari-onmf", name)[1]
        user.widgets.append(panel)
        user.settle()
    user.qtbot.waitUntil(lambda: min(panel.height for panel in user.widgets) > 280)


def test_layer_lists_follow_renaming_and_keep_their_choice_when_docked_again(user):
    first = user.viewer.add_image(np.ones((5, 6, 7)), name="first")
    widget = user.open("Segment")
    second = user.viewer.add_image(np.ones((5, 6, 7)), name="second")
    user.viewer.add_image(np.ones((6, 7)), name="no cube")
    choice = widget.form.layer
    assert choice.value is second
    second.name = "renamed"
    assert (choice.value, choice.native.currentText()) == (second, "renamed")

    widget.form.method.value = "li"
    dock = widget.native.parentWidget()
    for floating in (True, False):
        dock.setFloating(floating)
        widget.reset_choices()  # as napari does
        assert (choice.choices, choice.value) == ((first, second), second)
        assert widget.form.method.value == "li"
    user.viewer.layers.remove(second)
    assert (choice.choices, choice.value) == ((first,), first)


@pytest.mark.usefixtures("qapp")
def test_a_table_sorts_numbers_by_value():
    table = Table("", sortable=True)
    table.fill(["n"], [[Cell(value, ".0f")] for value in (10.0, np.nan, 9.0, 100.0)])
    table.sortItems(0)
    assert cells(table) == [[""], ["9"], ["10"], ["100"]]
