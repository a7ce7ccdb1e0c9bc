import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from napari_onmf.core.source import TableSource


@pytest.fixture
def array(small_section):
    return small_section.cube.to_array()


def agreement(labels, truth):
    return adjusted_rand_score(truth[truth > 0], labels[truth > 0])


def test_importing_the_package_loads_nothing_heavy_and_segmenting_loads_no_gui():
    code = (
        "import sys, napari_onmf as onmf\n"
        "assert 'numpy' not in sys.modules\n"
        "onmf.segment(onmf.simulate_section((20, 20), 40).cube, 2)\n"
        "assert not {'napari', 'qtpy', 'PyQt6'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", onmf.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(onmf, name).__doc__


@pytest.mark.parametrize("method", ["auto", "ipalm", "kmeans"])
def test_a_result_describes_the_cube(small_section, array, method):
    result = onmf.segment(small_section.cube, 6, method)
    inside = small_section.truth > 0
    np.testing.assert_array_equal(result.labels > 0, inside)
    assert (np.diff(np.bincount(result.labels[inside])[1:]) <= 0).all()
    assert result.memberships.min() >= 0 and result.spectra.min() >= 0
    assert (result.memberships.argmax(-1) + 1 == result.labels)[inside].mean() > 0.999
    np.testing.assert_allclose(result.mean_spectra[0], array[result.labels == 1].mean(0), rtol=1e-4)
    total = array[inside].sum(axis=1, keepdims=True)
    misfit = (array - result.memberships @ result.spectra)[inside] / total
    error = np.linalg.norm(misfit) / np.linalg.norm(array[inside] / total)
    assert result.parameters["relative_error"] == pytest.approx(error, rel=1e-3)
    assert {len(values) for values in result.history.values()} == {result.parameters["n_iter"]}
    assert result.geometry.pixel_size == (50, 50)


@pytest.mark.parametrize("method", ["auto", "ipalm"])
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_intensity_units_do_not_matter(array, method, factor):
    plain, scaled = onmf.segment(array, 6, method), onmf.segment(array * factor, 6, method)
    np.testing.assert_array_equal(scaled.labels, plain.labels)
    np.testing.assert_allclose(scaled.mean_spectra, factor * plain.mean_spectra, rtol=1e-4)


def test_every_kind_of_array_gives_the_same_regions(small_section, array, tmp_path):
    cube = small_section.cube
    expected = onmf.segment(cube, 6).labels
    np.save(tmp_path / "cube.npy", array)
    table = TableSource(sparse.csr_array(cube.source.in_memory()))
    first = np.ascontiguousarray(np.moveaxis(array, -1, 0))
    for data, options in [
        (array.astype(np.uint16), {}),
        (array.astype(">f8"), {}),
        (first, {"channel_axis": 0}),
        (np.moveaxis(array, -1, 1), {"channel_axis": 1}),
        (da.from_array(first, chunks=(50, 9, 20)), {"channel_axis": 0}),
        (onmf.Cube(table, cube.mask, cube.axis), {}),
        (tmp_path / "cube.npy", {"channel_axis": -1}),
    ]:
        assert (onmf.segment(data, 6, **options).labels == expected).mean() > 0.995


@pytest.mark.parametrize("method", ["auto", "ipalm"])
def test_the_sketch_agrees_with_the_full_data(method):
    cube = onmf.simulate_section((40, 44), 800, noise=0.4).cube
    sketched, exact = (onmf.segment(cube, 6, method, exact=exact) for exact in (False, True))
    assert sketched.parameters["sketch_rank"] == 32
    assert agreement(sketched.labels, exact.labels) > 0.95


def test_a_mask_acts_as_if_the_rest_were_not_there(array, tmp_path):
    mask = np.zeros(array.shape[:2], int)
    mask[:, :30] = 7
    np.save(tmp_path / "mask.npy", mask)
    masked = onmf.segment(array, 3, mask=tmp_path / "mask.npy").labels
    assert not masked[:, 30:].any()
    np.testing.assert_array_equal(masked[:, :30], onmf.segment(array[:, :30], 3).labels)


def test_bad_pixels_get_label_0_and_are_counted(array):
    array = array + 1
    array[0, :3, 5], array[1, 0, 0], array[2, :2] = np.nan, -np.inf, 0
    result = onmf.segment(array, 3)
    assert np.argwhere(result.labels == 0).tolist() == [
        [0, 0],
        [0, 1],
        [0, 2],
        [1, 0],
        [2, 0],
        [2, 1],
    ]
    assert "4 pixels with NaN" in result.notes[0] and "2 pixels with no signal" in result.notes[1]
    assert np.isfinite(result.spectra).all()


@pytest.mark.parametrize("method", ["auto", "kmeans"])
def test_negative_values_are_clipped_or_shifted_and_the_result_says_which(array, method):
    array = array[10:30, 10:22] - 1
    before = array.copy()
    for negatives, word, mended in (
        ("clip", "clipped", array.clip(0)),
        ("shift", "shifted", array + 1),
    ):
        result = onmf.segment(array, 3, method, recipe=onmf.Recipe(negatives=negatives))
        assert word in result.notes[0]
        np.testing.assert_array_equal(result.labels, onmf.segment(mended, 3, method).labels)
    np.testing.assert_array_equal(array, before)


def test_normalisation_decides_whether_brightness_counts():
    rng = np.random.default_rng(0)
    array = rng.uniform(0.95, 1.05, (20, 20, 4))
    array[:10, :, 0] *= 1.5
    array[:, :10] *= 5
    rows, cols = np.indices((20, 20)) // 10 + 1
    for normalization, truth in ("none", cols), ("tic", rows), ("unit", rows), ("rms", rows):
        labels = onmf.segment(array, 2, "kmeans", 0, normalization=normalization).labels
        assert agreement(labels, truth) == 1


RANDOM = np.random.default_rng(0).random((6, 7, 8))


@pytest.mark.parametrize("method", ["auto", "ipalm"])
@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.full((6, 7, 8), 3.0), {}, "constant"),
        (RANDOM[..., :1] * RANDOM[0, 0], {}, "constant"),
        (np.zeros((6, 7, 8)), {}, "all are zero"),
        (np.where(np.arange(8) == 4, np.nan, RANDOM), {}, "at channel 4. .*excluded"),
        (RANDOM[:1, :1], {}, "from 1 usable pixel"),
        (RANDOM, {"n_clusters": 43}, "from 42 usable pixels"),
        (RANDOM, {"n_clusters": 2.5}, "whole number"),
        (RANDOM, {"n_clusters": None}, "whole number"),
        (RANDOM, {"mask": np.zeros((6, 7))}, "mask is empty"),
        (RANDOM, {"mask": np.ones((7, 6))}, r"shape \(7, 6\)"),
        (RANDOM, {"smoothing": -1}, "smoothing must be"),
        (RANDOM, {"smoothing": np.nan}, "smoothing must be"),
        (RANDOM, {"iterations": 5}, "no setting 'iterations'"),
        (RANDOM, {"method": "pca"}, "no method 'pca'"),
        (RANDOM, {"channel_axis": 3}, "channel_axis=3"),
        (RANDOM[0], {}, "spatial axes"),
        (RANDOM * 1j, {}, "real numbers"),
    ],
)
def test_bad_input_names_its_cause(data, options, message, method):
    with pytest.raises(onmf.InputError, match=message):
        onmf.segment(data, **{"n_clusters": 2, "method": method, **options})


def test_an_empty_cluster_is_reported():
    array = np.ones((8, 8, 3))
    array[:5, :, 0] = 4
    result = onmf.segment(array, 3, smoothing=0)
    assert np.bincount(result.labels.ravel()).tolist() == [0, 40, 24]
    assert "1 of the 3 clusters ended up empty" in result.notes[-1]


def test_a_drawn_seed_is_recorded_and_repeats_the_run(array):
    first = onmf.segment(array, 6, "kmeans", random_state=None)
    again = onmf.segment(array, 6, "kmeans", random_state=first.parameters["random_state"])
    np.testing.assert_array_equal(first.memberships, again.memberships)


def test_a_run_can_be_cancelled_at_every_report_and_previews_its_labels(array):
    stages, previews = [], []

    def watch(report):
        stages.append(report.stage)
        if report.preview:
            previews.append(report.preview())

    lazy = da.from_array(array)  # never cached, so every run goes through every stage
    result = onmf.segment(lazy, 6, progress=watch)
    np.testing.assert_array_equal(previews[-1], result.labels)
    assert {"Reading spectra", "Finding the principal components", "Clustering", "Finishing"} < set(
        stages
    )
    for stage in {stage for stage in stages if not stage.startswith("Compiling")}:

        def cancel(report, stage=stage):
            if report.stage == stage:
                raise onmf.Cancelled

        with pytest.raises(onmf.Cancelled):
            onmf.segment(lazy, 6, progress=cancel)


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "ipalm", "orthogonality": 5}, {"method": "kmeans", "smoothing": 0.4}],
)
def test_smoothing_crosses_planes_by_their_spacing(options):
    rng = np.random.default_rng(0)
    truth = np.broadcast_to(np.kron(rng.integers(1, 3, (6, 6)), np.ones((4, 4), int)), (8, 24, 24))
    array = rng.normal(4, 1, (*truth.shape, 6)).clip(0)
    array[truth == 1, :3] += 1.8

    def errors(spacing):
        cube = onmf.Cube.from_array(array, pixel_size=(spacing, 10, 10))
        labels = onmf.segment(cube, 2, **options).labels
        return 1 - onmf.compare(labels, truth).scores["accuracy"]

    assert errors(10) < 0.7 * errors(1000)
