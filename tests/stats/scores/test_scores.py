from itertools import combinations, permutations

import numpy as np
import pytest
from napari.layers import Labels, Shapes
from sklearn import metrics

from napari_onmf.core.annotation import Annotation
from napari_onmf.core.errors import InputError
from napari_onmf.stats.scores.agreement import compare
from napari_onmf.stats.scores.consensus import consensus_map


def test_worked_example():
    # Class 1 is split 3 : 1 between the clusters, and class 2 lies in cluster 7.
    found = compare([5, 5, 5, 7, 7, 7, 7, 7, 5], [1, 1, 1, 1, 2, 2, 2, 2, 0])
    assert found.confusion.to_numpy().tolist() == [[3, 1], [0, 4]]
    assert found.scores["vd_n"] == pytest.approx((16 - 7 - 7) / (16 - 5 - 4))
    assert found.scores["entropy"] == pytest.approx(5 / 8 * (np.log2(5) - 0.8 * 2))
    assert found.scores["accuracy"] == 7 / 8
    assert found.matching == {5: 1, 7: 2}
    assert found.dice == pytest.approx({1: 6 / 7, 2: 8 / 9})
    assert found.disagreement.tolist() == [0, 0, 0, 1, 0, 0, 0, 0, 0]
    assert found.table["better"].tolist() == ["lower"] * 3 + ["higher"] * 3


@pytest.mark.parametrize(("n_clusters", "n_classes"), [(3, 3), (5, 2), (2, 4), (1, 3), (1, 1)])
def test_agrees_with_scikit_learn_and_brute_force(n_clusters, n_classes):
    rng = np.random.default_rng(n_clusters)
    truth = rng.integers(0, n_classes + 1, (4, 9, 11))
    labels = (truth + rng.poisson(0.5, truth.shape)) % n_clusters
    scores = compare(labels, truth).scores
    a, b = truth[truth > 0], labels[truth > 0]
    assert scores["ari"] == pytest.approx(metrics.adjusted_rand_score(a, b))
    assert scores["nmi"] == pytest.approx(metrics.normalized_mutual_info_score(a, b))
    assert scores["vi_n"] == pytest.approx(1 - metrics.v_measure_score(a, b))
    best = max(np.mean(np.array(p)[b] == a) for p in permutations(range(1, 6)))
    assert scores["accuracy"] == pytest.approx(best)


@pytest.mark.parametrize(("n_clusters", "n_classes"), [(3, 3), (5, 2), (2, 4)])
def test_fernsels_scores_match_his_table_2(n_clusters, n_classes):
    rng = np.random.default_rng(n_clusters)
    truth = rng.choice(n_classes, 200, p=rng.dirichlet([3] * n_classes))
    labels = (truth + rng.poisson(0.7, 200)) % n_clusters
    n = np.array([np.bincount(truth[labels == k], minlength=n_classes) for k in range(n_clusters)])
    missed = 400 - sum(max(row) for row in n) - sum(max(column) for column in n.T)
    p, of_cluster, of_class = n / 200, n.sum(axis=1) / 200, n.sum(axis=0) / 200
    cells = list(zip(*np.nonzero(n), strict=True))
    mixed = -sum(p[i, j] * np.log2(p[i, j] / of_cluster[i]) for i, j in cells)
    shared = sum(p[i, j] * np.log(p[i, j] / (of_cluster[i] * of_class[j])) for i, j in cells)
    apart = sum(share * np.log(share) for share in [*of_cluster, *of_class])
    scores = compare(labels + 1, truth + 1).scores
    assert scores["vd_n"] == pytest.approx(missed / (400 - max(n.sum(0)) - max(n.sum(1))))
    assert scores["vi_n"] == pytest.approx(1 + 2 * shared / apart)
    assert scores["entropy"] == pytest.approx(mixed)


def test_the_cophenetic_correlation_is_that_of_average_linkage():
    runs = list(np.random.default_rng(0).integers(1, 3, (1001, 6)))
    apart = np.mean([run[:, None] != run for run in runs], axis=0)
    groups, joined = [[pixel] for pixel in range(6)], np.zeros((6, 6))
    while len(groups) > 1:
        a, b = min(combinations(groups, 2), key=lambda pair: apart[np.ix_(*pair)].mean())
        joined[np.ix_(a, b)] = joined[np.ix_(b, a)] = apart[np.ix_(a, b)].mean()
        groups = [*(group for group in groups if group not in (a, b)), a + b]
    pairs = np.triu_indices(6, 1)
    expected = np.corrcoef(apart[pairs], joined[pairs])[0, 1]
    assert consensus_map(runs).cophenetic == pytest.approx(expected)


def test_pair_counts_do_not_overflow():
    truth = np.arange(1_000_000) % 2 + 1
    labels = np.where(np.arange(1_000_000) < 100_000, 1, truth)
    expected = metrics.adjusted_rand_score(truth, labels)
    assert compare(labels, truth).scores["ari"] == pytest.approx(expected)


def test_unclustered_pixels_count_and_are_reported():
    found = compare([1, 1, 0, 2, 2, 0], [1, 1, 1, 2, 2, 2])
    assert found.scores["accuracy"] == pytest.approx(4 / 6)
    assert "2 of the 6" in found.notes[0]


def test_clusters_take_the_colours_of_their_classes():
    truth = Annotation(np.array([1, 1, 1, 2, 2, 0]), {1: "tumour"}, {1: "#e69f00", 2: "#0000ff"})
    found = compare([2, 2, 3, 1, 1, 4], truth)
    assert (found.colors[2], found.colors[1]) == ("#e69f00", "#0000ff")
    assert len(set(found.colors.values())) == 4
    assert found.class_names == {1: "tumour", 2: "Class 2"}


def test_layers_are_mapped_through_their_transforms():
    labels = np.random.default_rng(0).integers(1, 4, (6, 8))
    fine = Labels(np.kron(labels, np.ones((5, 5), int)), scale=(10, 10), translate=(-20, -20))
    assert compare(Labels(labels, scale=(50, 50)), fine).scores["ari"] == 1
    assert compare(labels, Labels(labels, scale=(50, 50))).scores["ari"] == 1
    with pytest.raises(InputError, match="shape"):
        compare(labels, fine)


def test_shapes_of_one_name_are_one_class():
    boxes = [np.array([[-0.5, left - 0.5], [1.5, left + 1.5]]) for left in (0, 2, 4)]
    shapes = Shapes(boxes, shape_type="rectangle", features={"Class": ["a", "b", "a"]})
    found = compare(Labels(np.array([[2, 2, 1, 1, 2, 2]] * 2)), shapes)
    assert found.scores["accuracy"] == 1
    assert found.class_names == {1: "a", 2: "b"}


@pytest.mark.parametrize(
    ("truth", "message"),
    [([0, 0], "no pixel"), ([1, 1, 2], "shape"), ([0.5, 1], "whole"), ([-2, 1], "negative")],
)
def test_bad_truth_is_explained(truth, message):
    with pytest.raises(InputError, match=message):
        compare([1, 2], truth)
