"""What separates two regions, and what looks like an ion."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import roc_auc_score

import napari_onmf as onmf
from napari_onmf.core import source
from napari_onmf.core.annotation import Annotation

AXIS = np.linspace(400, 980, 30)


@pytest.fixture
def scene():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 4, (20, 24))
    array = rng.poisson(rng.uniform(0.1, 3, (4, 30))[labels]).astype(np.float32)
    array[..., 29] = 0
    # Taken for reflectance, it would lose its empty band.
    cube = onmf.Cube.from_array(array, axis=AXIS, axis_kind="wavelength", modality="unknown")
    return cube, labels, array / array.sum(axis=-1, keepdims=True)


def test_two_regions_are_compared_in_every_channel_and_nothing_else_counts(scene):
    cube, labels, shares = scene
    table = onmf.compare_regions(cube, labels, 3, 1)
    both = np.isin(labels, (1, 3))
    areas = np.array([roc_auc_score(labels[both] == 3, column) for column in shares[both].T])
    ratios = shares[labels == 3, :29].mean(axis=0) / shares[labels == 1, :29].mean(axis=0)
    assert table["auc"].to_numpy() == pytest.approx(areas[table["channel"]])
    assert (np.diff(np.abs(table["auc"] - 0.5)) <= 1e-12).all() and len(table) == 30
    changes = np.append(np.log2(ratios), 0)[table["channel"]]
    assert table["log2_fold_change"].to_numpy() == pytest.approx(changes, abs=1e-4)
    assert not [column for column in table if "value" in column]


def test_the_short_list_has_the_best_of_each_side(scene):
    cube, labels, _ = scene
    peaks = replace(cube, axis=AXIS + np.random.default_rng(0).uniform(0, 19, 30), axis_kind="m/z")
    whole = onmf.compare_regions(peaks, labels, 1, 2).sort_values("auc")
    short = onmf.compare_regions(peaks, labels, 1, 2, top=2).sort_values("auc")
    assert short[whole.columns].to_numpy() == pytest.approx(whole.to_numpy()[[0, 1, -2, -1]])


def test_sides_are_numbers_names_lists_the_rest_or_a_shape(scene):
    cube, labels, _ = scene
    shape = np.zeros(labels.shape, bool)
    shape[:6] = True
    named = Annotation(labels, {1: "tumour"})
    expected = onmf.compare_regions(cube, labels, 1, [2, 3])
    assert onmf.compare_regions(cube, named, "tumour").equals(expected)
    assert onmf.compare_regions(cube, None, labels == 1, labels > 1).equals(expected)
    cut_out = onmf.compare_regions(cube, np.where(shape, 9, labels), 1, 9)
    assert onmf.compare_regions(cube, labels, 1, shape).equals(cut_out)
    for sides, words in ((1, 1), "of its own"), ((1, "liver"), "1 tumour, 2, 3"):
        with pytest.raises(onmf.InputError, match=words):
            onmf.compare_regions(cube, named, *sides)


@pytest.mark.parametrize("as_sparse", [False, True])
def test_correlations_are_pearsons_over_the_usable_pixels(scene, monkeypatch, as_sparse):
    cube, labels, shares = scene
    array = cube.to_array()
    array[0, 0], array[1, 1, 4], labels[:2, :2] = 0, np.nan, 1
    monkeypatch.setattr(source, "BLOCK_BYTES", 4000)
    table = array.reshape(-1, 30)
    cube = replace(cube, source=source.TableSource(sparse.csr_array(table) if as_sparse else table))
    found = onmf.colocalize(cube, 503, mask=labels)
    labels[0, 0] = labels[1, 1] = 0
    expected = np.append(np.corrcoef(shares[labels > 0, :29].T)[5], 0)
    assert found["channel"].tolist() == np.argsort(-expected).tolist()
    assert found["correlation"].to_numpy() == pytest.approx(expected[found["channel"]], abs=1e-6)


def test_twenty_thousand_channels_are_read_no_more_than_twice(tmp_path, monkeypatch):
    array = np.random.default_rng(0).random((25, 24, 20_000), np.float32)
    array[..., 17_000] = 3 * array[..., 123]
    np.save(tmp_path / "cube.npy", array)
    cube, values = onmf.read_cube(tmp_path / "cube.npy"), []
    for name in ("read", "read_channels"):

        def counted(start, stop, read=getattr(cube.source, name)):  # noqa: B008
            values.append((block := read(start, stop)).size)
            return block

        monkeypatch.setattr(cube.source, name, counted)
    assert onmf.colocalize(cube, 123)["channel"][:2].tolist() == [123, 17_000]
    assert array.size <= sum(values) <= 2 * array.size


def test_a_peak_of_a_profile_is_listed_once():
    section = onmf.simulate_section((30, 36), 1500, noise=0.4)
    planted = section.markers[2]
    found = onmf.colocalize(section.cube, section.cube.axis[planted[0]], top=2)
    assert np.abs(found["channel"] - planted).max() <= 1


def test_a_far_mass_or_a_flat_image_is_refused(scene):
    cube = replace(scene[0], axis=np.geomspace(30, 900, 30).round(-1) + AXIS, axis_kind="m/z")
    for position, words in (437.25, "No channel lies"), (cube.axis[29], "same everywhere"):
        with pytest.raises(onmf.InputError, match=words):
            onmf.colocalize(cube, position)
