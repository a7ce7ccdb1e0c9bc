from dataclasses import replace

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.stats import mannwhitneyu
from sklearn.metrics import roc_auc_score

from napari_onmf.core import source
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.segmentation.segment import segment
from napari_onmf.segmentation.summary import region_areas
from napari_onmf.simulation.section import simulate_section
from napari_onmf.stats import roc
from napari_onmf.stats.markers import find_markers


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 4, (20, 24))
    cube = rng.poisson(rng.uniform(0.05, 0.6, (4, 30))[labels]).astype(np.float32)
    cube[..., 0] += 1
    return cube, labels


def test_auc_with_ties_and_fold_change(counts):
    cube, labels = counts
    X, y = (cube / cube.sum(axis=-1, keepdims=True))[labels > 0], labels[labels > 0]
    table = find_markers(cube, labels, top=5, merge_peaks=False)
    for k, rows in table.groupby("cluster"):
        areas = np.array([roc_auc_score(y == k, column) for column in X.T])
        assert rows["channel"].tolist() == np.argsort(-areas)[:5].tolist()
        assert rows["auc"].to_numpy() == pytest.approx(areas[rows["channel"]])
        fold = X[y == k].mean(axis=0) / X[y != k].mean(axis=0)
        assert rows["fold_change"].to_numpy() == pytest.approx(fold[rows["channel"]], 1e-5)


def test_sparse_lazy_and_small_blocks_give_the_same(counts, monkeypatch):
    cube, labels = counts
    expected = find_markers(cube, labels)
    monkeypatch.setattr(source, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(roc, "_HELD_VALUES", 3000)
    table = source.TableSource(sparse.csr_array(cube.reshape(-1, 30)))
    for other in (da.from_array(cube, (5, 24, 30)), replace(Cube.from_array(cube), source=table)):
        pd.testing.assert_frame_equal(find_markers(other, labels), expected)


@pytest.mark.parametrize(("n_channels", "slack"), [(400, 0), (3000, 2)])
def test_planted_markers_come_first_and_once(n_channels, slack):
    section = simulate_section((64, 80), n_channels)
    table = find_markers(section.cube, section.truth)
    for k, planted in section.markers.items():
        found = table.loc[table["cluster"] == k, "channel"].to_numpy()
        assert np.abs(np.sort(found[:2]) - planted).max() <= slack
        assert np.abs(found[2:, None] - planted).min() > slack + 1


def test_a_profile_peak_is_scored_as_its_ion_image():
    section = simulate_section((40, 50), 3000)
    cube, truth = section.cube, section.truth
    best = find_markers(cube, truth).iloc[0]
    image = cube.ion_image(best["position"], best["tolerance"])[cube.mask]
    share = image / cube.to_array().sum(axis=-1)[cube.mask]
    assert best["tolerance"] > 0
    assert best["auc"] == pytest.approx(roc_auc_score(truth[cube.mask] == 1, share))


@pytest.mark.parametrize("n_bins", [4, 128])
@pytest.mark.parametrize("counts_per_channel", [0.3, 3000])
def test_screening_loses_none_of_the_best(monkeypatch, n_bins, counts_per_channel):
    monkeypatch.setattr(roc, "_BINS", n_bins)
    rng = np.random.default_rng(0)
    labels = rng.choice([1, 2, 3], (30, 30), p=[0.6, 0.37, 0.03])
    means = counts_per_channel * rng.lognormal(0, 0.3 / counts_per_channel**0.5, (4, 150))
    cube = rng.poisson(means[labels]).astype(np.float32)
    table = find_markers(cube, labels, top=4, merge_peaks=False)
    X = (cube / cube.sum(axis=-1, keepdims=True, dtype=float)).astype(np.float32)
    brightest = np.argmax([X[labels == k].mean(axis=0, dtype=float) for k in (1, 2, 3)], axis=0) + 1
    for k in 1, 2, 3:
        inside, outside = X[labels == k], X[labels != k]
        areas = mannwhitneyu(inside, outside).statistic / (len(inside) * len(outside))
        best = np.lexsort((-areas, ~((brightest == k) & (areas >= 0.6))))[:4]
        rows = table[table["cluster"] == k]
        assert rows["channel"].tolist() == best.tolist()
        assert rows["auc"].to_numpy() == pytest.approx(areas[best])
        assert rows["brightest_in"].tolist() == brightest[best].tolist()


def test_a_marker_is_not_brighter_elsewhere_or_the_table_says_so():
    rng = np.random.default_rng(0)
    labels = np.repeat([1, 2, 3, 4], [300, 80, 10, 10]).reshape(20, 20)
    # Channel 1 separates region 2 from nearly all the rest, but is region 3's own.
    means = np.array([[20, 5, 5], [5, 20, 6], [5, 40, 5], [10, 10, 5]])
    cube = rng.normal(means[labels - 1], 0.8)
    table = find_markers(cube, labels, recipe=Recipe(normalization="none"), merge_peaks=False)
    second = table[table["cluster"] == 2]
    assert second[["channel", "brightest_in", "specific"]].to_numpy().tolist() == [
        [2, 2, True],
        [1, 3, False],
    ]
    assert second["auc"].is_monotonic_increasing
    (told,) = table.attrs["notes"]
    assert told.code == "no_marker" and told.regions == (4,) and "Cluster 4" in told


def test_a_constant_cube_has_no_markers(counts):
    assert find_markers(np.ones((20, 24, 8)), counts[1], merge_peaks=True).empty


def test_neighbours_merge_in_a_profile_but_not_in_a_peak_list():
    rng = np.random.default_rng(1)
    labels = np.repeat([1, 2], 100).reshape(10, 20)
    cube = rng.uniform(1, 2, (10, 20, 12))
    cube[labels == 1, 4:7] += [2, 4, 2]

    def found(axis):
        table = find_markers(Cube.from_array(cube, axis=axis, axis_kind="m/z"), labels)
        return sorted(table.loc[table["cluster"] == 1, "channel"])

    assert found(np.linspace(700, 701, 12)) == [5]
    assert found([610, 633, 634, 680, 741, 742, 743, 770, 798, 820, 821, 890]) == [4, 5, 6]


def test_a_results_recipe_is_used(counts):
    cube, _ = counts
    result = segment(cube, 2, "ipalm", smoothing=0, normalization="none", max_iter=10)
    best = find_markers(cube, result).iloc[0]
    assert best["mean_inside"] == pytest.approx(cube[result.labels == 1, best["channel"]].mean())


def test_one_region_is_compared_with_the_rest(counts):
    cube, labels = counts
    both = find_markers(cube, np.where(labels == 2, 1, 2))
    pd.testing.assert_frame_equal(find_markers(cube, labels == 2), both[both["cluster"] == 1])
    with pytest.raises(InputError, match="two regions"):
        find_markers(cube, np.ones_like(labels))


@pytest.mark.parametrize("with_axis", [True, False])
def test_known_markers_of_the_bladder(bladder, with_axis):
    axis = {"axis": bladder["axis"], "axis_kind": "m/z"} if with_axis else {}
    table = find_markers(Cube.from_array(bladder["cube"], **axis), bladder["truth"], top=5)
    names = [str(name).lower() for name in bladder["class_names"]]
    for word, mz in (("lamina", 741.53), ("urothelium", 798.54)):
        k = next(k for k, name in enumerate(names, 1) if word in name)
        found = bladder["axis"][table.loc[table["cluster"] == k, "channel"]]
        assert np.abs(found - mz).min() < 0.01


def test_areas():
    labels = np.array([[0, 1, 1], [4, 1, 0]])
    table = region_areas(labels, pixel_size=(100, 50))
    assert table[["cluster", "pixels"]].to_numpy().tolist() == [[1, 3], [4, 1]]
    assert table["area_mm2"].tolist() == pytest.approx([0.015, 0.005])
    assert table["fraction"].tolist() == [0.75, 0.25]
    assert region_areas(labels)["area_mm2"].isna().all()
