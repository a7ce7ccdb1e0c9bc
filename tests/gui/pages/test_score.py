import numpy as np
import pytest
from PIL import Image
from sklearn.metrics import adjusted_rand_score

from napari_onmf.gui.canvas.metadata import RESULT_KEY
from tests.gui.user import cells


@pytest.fixture
def page(user, clusters, section, tmp_path):
    page = user.page("Score")
    Image.fromarray(section.truth.astype(np.uint8)).save(tmp_path / "annotation.png")
    user.will_choose(tmp_path / "annotation.png")
    user.click(page.load_button)
    return page


def assert_scores_hold(user, page):
    found, known = user.layer("regions").data, user.layer("truth").data
    ari = adjusted_rand_score(known[known > 0], found[known > 0])
    assert ["Adjusted Rand index", f"{ari:.3f}", "higher"] in cells(page.scores)
    return ari


def test_scores_follow_strokes_on_either_layer_and_undo(user, page, clusters):
    first = assert_scores_hold(user, page)
    assert [better for *_, better in cells(page.scores)] == [
        "higher",
        *3 * ["lower"],
        *2 * ["higher"],
    ]
    for layer, label in (clusters, 1), (user.layer("truth"), 0):
        layer.paint((20, 10), label)
        user.settle()
        assert assert_scores_hold(user, page) != first
        layer.undo()
        user.settle()
        assert assert_scores_hold(user, page) == first


def test_confusion_disagreement_and_matched_colours(user, page, clusters, section):
    counts = np.array([row[1:] for row in cells(page.confusion)], int)
    assert counts[0, 1] == np.count_nonzero((section.truth == 1) & (clusters.data == 2))
    assert len(cells(page.dice)) == 6
    page.disagreement.value = True
    wrong = user.viewer.layers["disagreement"].data.sum() / counts.sum()
    assert wrong == pytest.approx(1 - page.comparison.scores["accuracy"])

    truth = user.layer("truth")
    truth.data = np.where(section.truth, 7 - section.truth, 0)
    user.settle()
    before = clusters.metadata[RESULT_KEY].colors
    user.click(page.color_button)
    for cluster, known in page.comparison.matching.items():
        np.testing.assert_allclose(clusters.get_color(cluster), truth.get_color(known))
    assert clusters.metadata[RESULT_KEY].colors != before
    user.click(user.bench.copy_button)
    assert user.paste()["comparison"].scores == page.comparison.scores


def test_one_mask_for_each_class(user, page, section, tmp_path):
    paths = [tmp_path / "=A1.png", tmp_path / "muscle.png"]
    for k, path in enumerate(paths, 1):
        Image.fromarray(section.truth == k).save(path)
    user.will_choose(*paths)
    user.click(page.load_button)
    assert [row[0] for row in cells(page.dice)] == ["=A1", "muscle"]
    page.dice.selectAll()
    user.qtbot.keySequence(page.dice, "Ctrl+C")
    assert "\n'=A1\t" in user.clipboard


def test_the_users_own_labels_can_be_the_truth_or_be_scored(user, page, section):
    user.viewer.add_labels(np.ones((7, 7), int), name="small")
    mine = user.viewer.add_labels(section.truth % 3, name="mine", scale=(50, 50), units="um")
    user.settle()
    page.truth.native.setCurrentText("small")
    assert "has shape (7, 7)" in user.message and page.truth.current_choice == "annotation"
    page.scored.native.setCurrentText("mine")
    user.settle()
    known = section.truth > 0
    ari = adjusted_rand_score(section.truth[known], mine.data[known])
    assert page.comparison.scores["ari"] == pytest.approx(ari)
    page.truth.native.setCurrentText("mine")
    mine.fill((20, 10), 5)
    user.settle()
    assert user.layer("truth") is mine
    assert_scores_hold(user, page)
