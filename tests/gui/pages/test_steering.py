"""Steering by strokes, and by the tree of regions."""

import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.gui.pages.following import LOCAL, REFIT
from napari_onmf.study import steering
from tests.gui.user import TIMEOUT, Gate, cells
from tests.study.sections import stripes


@pytest.fixture
def regions(user):
    for seed, order in enumerate([[2, 0, 1], [0, 1, 2]]):  # stripes begin at columns 0, 9 and 17
        onmf.add_to_viewer(user.viewer, stripes(order, seed)[0])
    user.page("Segment")
    return user.bench.regions


def brush(user, column):
    layer = user.viewer.layers.selection.active
    assert (layer.mode, layer.visible) == ("paint", True)
    with layer.block_history():
        for row in range(5, 12):
            layer.paint((row, column), layer.selected_label)


def stripes_of(user, section):
    return user.layer("regions", section).data[15, [4, 12, 20]].tolist()


def test_regions_are_added_named_and_painted_and_the_map_follows(user, regions, monkeypatch):
    for name in "rim", "later", "core":
        user.add_region(name)
        if name != "later":
            brush(user, {"rim": 4, "core": 12}[name])
            user.settle()
    assert [row[1] for row in cells(regions.table)] == ["rim", "core", "later"]
    assert stripes_of(user, 0)[1:] == stripes_of(user, 1)[:2] == [1, 2]
    assert user.session.display.brush == 2

    # Of two strokes in quick succession, only the later one is followed to the end.
    gate = Gate(steering.follow_strokes)
    monkeypatch.setattr(steering, "follow_strokes", gate)
    user.click_row(regions.table, 2, column=2)
    user.viewer.cursor.position = (0, *user.layer("cube", 0).data_to_world((0, 8, 4))[1:])
    assert user.viewer.layers.selection.active is user.layer("strokes", 0)
    brush(user, 2)
    user.qtbot.waitUntil(gate.entered.is_set, timeout=TIMEOUT)
    brush(user, 6)
    user.qtbot.waitUntil(gate.left.is_set, timeout=TIMEOUT)
    gate.opened.set()
    user.settle()
    assert (stripes_of(user, 0), stripes_of(user, 1)) == ([3, 1, 2], [1, 2, 3])
    assert [len(section.runs) for section in user.study] == [1, 1]
    assert user.message.startswith("'later' gained")

    user.study.set_truth(stripes([2, 0, 1])[1], 0)
    user.settle()
    painted = np.count_nonzero(user.layer("strokes", 0).data)
    assert f"{painted} labelled pixels were painted" in user.bench.pages["Score"].remarks.text()
    for _ in range(3):
        user.click(user.bench.undo_button)
    assert not user.layer("strokes", 0).data.any() and user.layer("regions", 0).data.max() == 2

    user.region_action("Clear strokes")
    assert user.study[1].result.hints is None and user.layer("strokes", 1) is None


def test_unlike_tissue_can_be_left_unassigned(user, tmp_path):
    onmf.segment(stripes([0, 1, 2])[0], 3).save(tmp_path / "first.onmf")
    onmf.add_to_viewer(user.viewer, stripes([0, 1, 2, 3], 1)[0])
    page = user.page("Segment")
    page.more.open()
    page.leave_unlike.value = True
    user.will_choose(tmp_path / "first.onmf")
    user.click(page.apply_button)
    assert user.layer("regions").data[10, [4, 12, 20, 27]].tolist() == [1, 2, 3, 0]


def test_the_list_is_a_tree_that_opens_and_closes_with_no_pass(user, regions, monkeypatch):
    page = user.page("Segment")
    user.click(page.tree_button)
    assert user.message.startswith("The data support 3 regions best")
    three = [stripes_of(user, k) for k in (0, 1)]
    assert three[0] == [three[1][k] for k in (2, 0, 1)] and set(three[0]) == {1, 2, 3}
    monkeypatch.setattr("napari_onmf.study.branching.region_tree", None)

    line, branch = next((n, row) for n, row in enumerate(cells(regions.table)) if "▾" in row[0])
    parts = [int(k) for k in branch[2].split(" + ")]
    user.click_row(regions.table, line, column=4)
    image, labels = user.layer("ion", 1).data, user.layer("regions", 1).data
    low, high = sorted(image[labels == k].mean() for k in parts)
    assert high > 5 * low and float(branch[5]) > 0.8 and regions.table.selected_keys() == parts
    user.click_row(regions.table, line)
    assert [user.layer("regions", k).data.max() for k in (0, 1)] == [2, 2]
    assert page.form.clusters.value == 2
    user.click_row(regions.table, line)
    assert [stripes_of(user, k) for k in (0, 1)] == three

    page.form.clusters.value = 5
    user.settle()
    assert len(cells(regions.table)) == 9 and "hardly distinct" in user.notes
    user.click(user.bench.undo_button)
    assert [stripes_of(user, k) for k in (0, 1)] == three and page.form.clusters.value == 3


def test_a_branch_can_be_selected_together_with_a_region(user, regions):
    user.click(user.page("Segment").tree_button)
    rows = cells(regions.table)
    line = next(n for n, row in enumerate(rows) if "▾" in row[0])
    other = next(n for n, row in enumerate(rows) if row[1] and row[1] not in rows[line][2])
    user.click_row(regions.table, other, column=2)
    user.click_row(regions.table, line, column=2, add=True)
    assert sorted(regions.table.selected_keys()) == [1, 2, 3] and "wrong" not in user.message


def test_another_method_runs_beside_the_result_that_strokes_guided(user, regions):
    user.run(2, "auto")
    user.add_region()
    brush(user, 20)
    user.settle()
    page, strokes = user.page("Segment"), user.study[1].hints.labels
    page.form.method.value = "kmeans"
    assert "strokes" not in page.run_button.text
    user.click(page.run_button)
    guided, plain = (run.result for run in user.study[1].runs)
    assert plain.parameters["method"] == "kmeans" and np.array_equal(guided.hints, strokes)


def test_a_map_of_any_method_follows_a_stroke_but_only_one_method_fits_again(user, regions):
    user.run(2, "kmeans")
    user.add_region()
    brush(user, 20)
    user.settle()
    assert user.study[1].follows_hints and user.study[1].result.parameters["method"] == "kmeans"
    page = user.page("Segment")
    page.follower.mode.value = REFIT
    brush(user, 22)
    user.settle()
    assert user.message.startswith("Only the automatic method")
    page.form.method.value = "auto"
    user.settle()
    page.follower.mode.value = LOCAL
    assert user.study[1].follows_hints and user.study[1].result.parameters["method"] == "auto"


def test_retouch_asks_before_it_removes_the_tree(user, regions):
    user.click(user.page("Segment").tree_button)
    asked = user.will_answer("Cancel", "Continue")
    user.region_action("Retouch")
    assert "removes the tree" in asked[0] and user.layer("regions", 1).mode == "pan_zoom"
    user.region_action("Retouch")
    assert user.layer("regions", 1).mode == "paint"


@pytest.fixture
def apart(user, regions):
    """The Segment page, once the first two sections share two regions and a third has three."""
    onmf.add_to_viewer(user.viewer, stripes([1, 2, 3], 2)[0])
    page = user.page("Segment")
    for ticked, count in (slice(2), 2), (slice(2, 3), 3):
        page.sections.tick(user.study.sections[ticked])
        user.run(count, "auto")
    return page


def sharers(user):
    return [len(user.study.sharing(section.run)) for section in user.study]


def test_strokes_on_unticked_sections_keep_each_set_of_regions_whole(user, regions, apart):
    for section in 0, 2:
        user.session.show(section=user.study[section], selected=(1,))
        user.click(regions.strokes.paint_button)
        brush(user, 4)
        user.settle()
        user.click(regions.strokes.paint_button)
    assert sharers(user) == [2, 2, 1] and user.study[0].result.hints is not None
    user.region_action("Clear strokes")
    assert sharers(user) == [2, 2, 1]
    assert [(s.result.n_clusters, s.result.hints) for s in user.study] == [
        (2, None),
        (2, None),
        (3, None),
    ]


def test_the_smoothing_slider_runs_again_on_the_active_regions(user, apart, tmp_path):
    other = user.study[2].result
    user.session.show(section=user.study[0])
    apart.form.smoothing.value = 0.5
    user.settle()
    assert [s.result.parameters["smoothing"] for s in user.study] == [0.5, 0.5, 1]
    assert user.study[2].result is other and sharers(user) == [2, 2, 1]

    applied = user.study.apply_result(other, 0)
    apart.form.smoothing.value = 2
    user.settle()
    assert user.study[0].result is applied


def test_a_reopened_study_goes_on_with_the_sections_and_the_correction_of_its_run(
    user, regions, apart, tmp_path
):
    user.study.segment(2, sections=[0, 1], batch_correction=False)
    user.session.show(section=user.study[0], selected=(1,))
    user.study.save(tmp_path / "apart.onmf-study")
    user.drop(tmp_path / "apart.onmf-study")
    user.click(regions.strokes.paint_button)
    apart.follower.mode.value = REFIT
    brush(user, 4)
    user.settle()
    apart.follower.mode.value, apart.batch_correction.value = LOCAL, True
    result = user.study[0].result
    assert sharers(user) == [2, 2, 1] and result.hints is not None
    assert result.parameters["batch_correction"] is False
