import numpy as np
import pytest
from PIL import Image
from sklearn.metrics import confusion_matrix, recall_score

import napari_onmf as onmf
from napari_onmf.core.annotation import Annotation
from napari_onmf.simulation.studies import Tissue, region_map


@pytest.fixture(scope="module")
def cohort():
    """Four sections of two classes, which differ in ions 3 and 8 alone."""
    rng = np.random.default_rng(0)
    tissue = Tissue(400.0 + np.arange(30), np.full((2, 30), 20.0))
    tissue.heights[0, 3] = tissue.heights[1, 8] = 80
    truths = [region_map((12, 14), [1 + n, 2.5], rng) for n in range(4)]
    return [tissue.measure(truth, rng.lognormal(0, 0.05, 30), rng) for truth in truths], truths


def test_the_scores_are_those_of_the_predictions_and_the_markers_are_named(cohort):
    cubes, truths = cohort
    truths = [np.where(np.arange(14) < 3, 3 - truths[0], truths[0]), *truths[1:]]  # partly wrong
    table = onmf.cross_validate(cubes, truths, ["a", "b", "c", "c"])
    assert list(table) == ["subject", "balanced_accuracy", "recall_1", "recall_2"]
    known, found = np.array(truths), np.array(table.predictions)
    recalls = np.array(
        [recall_score(known[s].ravel(), found[s].ravel(), average=None) for s in (0, 1, [2, 3])]
    )
    np.testing.assert_allclose(table[["recall_1", "recall_2"]], recalls)
    np.testing.assert_allclose(table["balanced_accuracy"], recalls.mean(axis=1))
    assert recalls[0].mean() < 0.9 < recalls[1:].min()
    assert table.overall == pytest.approx(recalls.mean())
    np.testing.assert_array_equal(table.confusion, confusion_matrix(known.ravel(), found.ravel()))
    best = table.markers.groupby("class").first()
    assert best["channel"].tolist() == [3, 8] and best["auc"].tolist() == [1, 1]
    assert best["log2_fold_change"].between(1.5, 2).all()  # fourfold, but for the wrong part


def test_a_subjects_own_annotation_has_no_part_in_its_prediction(cohort):
    cubes, truths = cohort
    table = onmf.cross_validate(cubes, [3 - truths[0], 3 - truths[1], *truths[2:]], list("aabb"))
    assert table["balanced_accuracy"].max() < 0.1
    assert table.diagnostics[0].code == "near_chance" and "not clearly above" in repr(table)


def test_classes_are_matched_by_name_or_colour_whatever_their_numbers(cohort, tmp_path):
    cubes, truths = cohort[0][::3], cohort[1][::3]
    named = [
        Annotation(truths[0], {1: "Tumour", 2: "stroma"}),
        Annotation(3 - truths[1], {1: "Stroma", 2: "tumour"}),
    ]
    assert onmf.cross_validate(cubes, named)["recall_Tumour"].min() > 0.9
    paths, colors = [tmp_path / "a.png", tmp_path / "b.png"], np.uint8([[255, 0, 0], [0, 0, 255]])
    for path, truth in zip(paths, truths, strict=True):  # the larger class is another in each
        Image.fromarray(colors[truth - 1]).save(path)
    assert onmf.cross_validate(cubes, paths)["recall_#ff0000"].min() > 0.9


def test_what_cannot_be_validated_is_said(cohort):
    cubes, truths = cohort
    rare = np.where(np.arange(14) < 2, 3, truths[0])
    table = onmf.cross_validate(cubes[:3], [rare, truths[1], None])
    assert len(table) == 2 and table["recall_3"].isna().all() and table.predictions[2] is None
    assert {"class_of_one_subject", "not_annotated"} <= {each.code for each in table.diagnostics}
    for annotations, subjects in (truths, ["a"] * 4), ([None] * 4, None):
        with pytest.raises(onmf.InputError, match="two classes that are each annotated"):
            onmf.cross_validate(cubes, annotations, subjects)
    with pytest.raises(onmf.InputError, match="annotations as a list of 4"):
        onmf.cross_validate(cubes, truths[0])
