import numpy as np
import pandas as pd
import pytest

import napari_onmf as onmf
from napari_onmf.molecules import features
from tests.counted_source import counted_cube

AXIS = np.array([600.1, 700.2, 800.3])
SPECTRA = np.array([[[1.0, 2, 0], [3, 0, 0], [5, 4, 0]], [[2, 2, 1], [0, 0, 0], [6, 3, 1]]])
LABELS = np.array([[1, 1, 1], [3, 3, 0]])
CUBE = onmf.Cube.from_array(SPECTRA, axis=AXIS + 1e-4, axis_kind="m/z")


def codes(table):
    return [each.code for each in table.attrs["notes"]]


@pytest.mark.filterwarnings("ignore:Pixels that", "ignore:All-NaN")
@pytest.mark.parametrize("n_features", [1, 79])
@pytest.mark.parametrize("normalization", ["none", "tic", "rms", "median", 798.541])
def test_the_bladder_equals_plain_numpy(bladder, normalization, n_features):
    X, axis, truth = bladder["cube"].astype(float), bladder["axis"], bladder["truth"]
    sizes = {
        "none": lambda: np.ones(truth.shape),
        "tic": lambda: X.sum(axis=-1),
        "rms": lambda: np.sqrt((X**2).mean(axis=-1)),
        "median": lambda: np.nanmedian(np.where(X > 0, X, np.nan), axis=-1),
        798.541: lambda: X[..., np.abs(axis - 798.541).argmin()],
    }[normalization]()
    cube = onmf.Cube.from_array(bladder["cube"], axis=axis)
    table = onmf.quantify(cube, truth, axis[:n_features], normalization)
    assert [*table] == ["cluster", "feature", "position", "pixels", "mean", "median", "sd"]
    assert table["cluster"].unique().tolist() == [1, 2, 3, 4, 5]
    for k, rows in table.groupby("cluster"):
        used = (truth == k) & (sizes > 0)
        own = X[used][:, :n_features] / sizes[used, None]
        expected = own.mean(axis=0), np.median(own, axis=0), own.std(axis=0, ddof=1)
        np.testing.assert_allclose(rows[["mean", "median", "sd"]].T, expected, rtol=1e-6)
        assert (rows["pixels"] == len(own)).all() and (rows["position"] == axis[:n_features]).all()


def test_a_ratio_leaves_out_the_pixels_with_a_zero_below_and_says_so():
    queries = ["600.1/700.2", "m/z 600.1 / m/z 800.3", "(600.1-700.2)/(700.2+600.1)", "TIC"]
    with pytest.warns(UserWarning, match="up to 100.0% of a region, for m/z 600.1 / m/z 800.3"):
        table = onmf.quantify(CUBE, LABELS, queries, normalization="rms")
    first = table[table["cluster"] == 1]
    expected = [(1 / 2 + 5 / 4) / 2, np.nan, (-1 / 3 + 1 + 1 / 9) / 3, 5]
    np.testing.assert_allclose(first["mean"], expected)
    assert first["pixels"].tolist() == [2, 0, 3, 3] and first["position"].isna().all()
    assert first["feature"].tolist() == queries


@pytest.mark.parametrize("query", [650, "700.27", "unobtainium", "PC 34:1", "600.1/650", "", "1/"])
def test_a_feature_that_is_not_there_gives_nan_and_a_sentence(query):
    with pytest.warns(UserWarning, match="has no value"):
        table = onmf.quantify(CUBE, LABELS, [query, 600.1])
    assert table[["position", "mean"]][::2].isna().all(axis=None)
    assert table["mean"][1::2].tolist() == [3, 1] and codes(table) == ["feature_missing"]


@pytest.mark.parametrize("normalization", [650.0, "650", "sum", True, "600.1/700.2"])
def test_a_standard_that_is_not_there_is_refused(normalization):
    with pytest.raises(onmf.InputError, match=r"standard"):
        onmf.quantify(CUBE, LABELS, [600.1], normalization)


def test_a_table_names_its_features_and_ratios_may_use_the_names():
    listed = pd.DataFrame({"Name": ["a", "b", "a/b"], "m/z": [600.1, 700, None]})
    listed["Tolerance (Da)"] = [0, 101, None]
    table = onmf.quantify(CUBE, (LABELS == 1), listed)
    assert table["feature"].tolist() == ["a", "b", "a/b"]
    np.testing.assert_allclose(table["mean"], [3, 5, (1 / 3 + 1 + 5 / 9) / 3], rtol=1e-6)


@pytest.mark.parametrize("held", [2**30, 0])
def test_a_thousand_features_and_their_normalisation_take_one_pass(monkeypatch, held):
    monkeypatch.setattr(features, "_HELD_BYTES", held)
    X = np.random.default_rng(0).random((6, 7, 1200), np.float32)
    cube = counted_cube(X, 200 + np.random.default_rng(1).uniform(0.3, 1, 1200).cumsum())
    assert cube.shown.representation == "centroid" and cube.modality == "mass"
    cube.source.n_read = 0
    table = onmf.quantify(cube, np.ones((6, 7)), cube.axis[:1000], "tic")
    assert cube.source.n_read == cube.n_pixels
    expected = (X / X.sum(axis=-1, keepdims=True)).mean(axis=(0, 1))[:1000]
    np.testing.assert_allclose(table["mean"], expected, rtol=1e-5)


def test_many_windows_of_a_centroided_file_equal_their_ion_images(real_data):
    cube = onmf.read_cube(real_data / "conditions" / "stray_peaks.imzML")
    stray = cube.axis[np.abs(cube.axis[:2000, None] - cube.shown.axis).min(axis=1).argmax()]
    windows = [(mz, width) for mz in (cube.shown.axis[3], stray) for width in (0, 0.01, 2.0)]
    table = onmf.quantify(cube, cube.mask, windows, "tic")
    totals = np.hstack([block.sum(axis=1) for _, block in cube.source.blocks()])
    expected = [(cube.ion_image(*window)[cube.mask] / totals).mean() for window in windows]
    np.testing.assert_allclose(table["mean"], expected, rtol=1e-5)


def test_a_whole_number_is_no_licence_for_any_peak_near_it():
    cube = onmf.Cube.from_array(SPECTRA, axis=[769.5619, 770.5104, 798.5411], axis_kind="m/z")
    with pytest.warns(UserWarning, match="770 could be any of|798 is taken as the nearest"):
        table = onmf.quantify(cube, LABELS == 1, [770, 798, 798.5])
    np.testing.assert_array_equal(table["position"], [np.nan, 798.5411, 798.5411])
    assert codes(table) == ["feature_missing", "feature_far"]
    with pytest.warns(UserWarning, match="outside the measured range"):
        assert onmf.quantify(SPECTRA, LABELS == 1, [2, 3])["pixels"].tolist() == [3, 0]


def test_a_profile_that_drifts_is_corrected_once_for_all_features(real_data):
    drifting = onmf.read_cube(real_data / "conditions" / "profile_drift.npz")
    reads = []
    for count in 3, 300:
        cube = counted_cube(drifting.to_array(), drifting.axis)
        table = onmf.quantify(cube, cube.mask, cube.axis[100 : 100 + count])
        reads.append(cube.source.n_read)
    assert reads[0] == reads[1]
    assert table["mean"][7] == pytest.approx(cube.ion_image(cube.axis[107]).mean(), rel=1e-5)
