import numpy as np
import pytest
from PIL import Image
from sklearn.metrics import adjusted_rand_score

from napari_onmf.gui.canvas.metadata import RESULT_KEY
from tests.gui.user import cells, message


@pytest.fixture
def widget(user, clusters, section, tmp_path):
    widget = user.open("Ground truth")
    Image.fromarray(section.truth.astype(np.uint8)).save(tmp_path / "annotation.png")
    user.will_choose(tmp_path / "annotation.png")
    user.click(widget.load_button)
    return widget


def assert_scores_hold(widget):
    found, known = widget.clusters.value.data, widget.truth.value.data
    ari = adjusted_rand_score(known[known > 0], found[known > 0])
    assert ["Adjusted Rand index", f"{ari:.3f}", "higher"] in cells(widget.scores)
    return ari


def test_scores_follow_strokes_on_either_layer_and_undo(user, widget, clusters):
    first = assert_scores_hold(widget)
    assert [better for *_, better in cells(widget.scores)] == 3 * ["lower"] + 3 * ["higher"]
    for layer, label in (clusters, 1), (widget.truth.value, 0):
        layer.paint((20, 10), label)
        user.settle()
        assert assert_scores_hold(widget) != first
        layer.undo()
        user.settle()
        assert assert_scores_hold(widget) == first


def test_confusion_disagreement_and_matched_colours(user, widget, clusters, section):
    counts = np.array([row[1:] for row in cells(widget.confusion)], int)
    assert counts[0, 1] == np.count_nonzero((section.truth == 1) & (clusters.data == 2))
    assert len(cells(widget.dice)) == 6
    user.click(widget.disagreement_button)
    wrong = user.viewer.layers["disagreement"].data.sum() / counts.sum()
    assert wrong == pytest.approx(1 - widget.comparison.scores["accuracy"])

    truth = widget.truth.value
    truth.data = np.where(section.truth, 7 - section.truth, 0)
    user.settle()
    before = clusters.metadata[RESULT_KEY].colors
    user.click(widget.color_button)
    for cluster, known in widget.comparison.matching.items():
        np.testing.assert_allclose(clusters.get_color(cluster), truth.get_color(known))
    assert clusters.metadata[RESULT_KEY].colors != before
    user.click(widget.copy_button)
    assert user.paste()["comparison"].scores == widget.comparison.scores


def test_one_mask_for_each_class(user, widget, section, tmp_path):
    paths = [tmp_path / "=A1.png", tmp_path / "muscle.png"]
    for k, path in enumerate(paths, 1):
        Image.fromarray(section.truth == k).save(path)
    user.will_choose(*paths)
    user.click(widget.load_button)
    assert [row[0] for row in cells(widget.dice)] == ["=A1", "muscle"]
    widget.dice.selectAll()
    user.qtbot.keySequence(widget.dice, "Ctrl+C")
    assert "\n'=A1\t" in user.clipboard


def test_a_truth_that_does_not_fit_is_explained_and_clears_the_scores(user, widget):
    widget.truth.value = user.viewer.add_labels(np.ones((7, 7), int))
    user.settle()
    assert "has shape (7, 7)" in message(widget)
    assert widget.comparison is None
    assert not widget.scores.isVisible()
