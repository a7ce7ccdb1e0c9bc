import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.segmentation import cache


def stages_of(data, *arguments, **options):
    stages = set()
    result = onmf.segment(data, *arguments, progress=lambda r: stages.add(r.stage), **options)
    return result, stages


def assert_fresh(data, method, **options):
    warm = onmf.segment(data, 4, method, **options)
    cache.clear_cache()
    cold = onmf.segment(data, 4, method, **options)
    np.testing.assert_array_equal(warm.memberships, cold.memberships)


@pytest.fixture
def array():
    cache.clear_cache()
    return onmf.simulate_section((36, 40), 600).cube.to_array()


@pytest.mark.parametrize("method", ["auto", "kmeans"])
def test_a_second_run_reads_the_cube_only_to_finish(array, tmp_path, method):
    np.save(tmp_path / "cube.npy", array)
    reading = {"Reading spectra", "Sketching", "Finding the principal components"}
    path, options = tmp_path / "cube.npy", {"channel_axis": -1}
    assert len(stages_of(path, 4, method, **options)[1] & reading) == 2
    assert not stages_of(path, 6, method, smoothing=2, **options)[1] & reading


@pytest.mark.parametrize("method", ["auto", "kmeans"])
def test_no_change_is_missed(array, tmp_path, method):
    onmf.segment(array, 4, method)
    array[15:20] = array[15:20, :, ::-1]  # keeps every sum and length
    assert_fresh(array, method)
    assert_fresh(array, method, mask=np.indices(array.shape[:2])[0] > 3)
    assert_fresh(array, method, mask=np.indices(array.shape[:2])[0] > 4)
    assert_fresh(array, method)
    assert_fresh(array, method, normalization="none")
    assert_fresh(array, method, recipe=onmf.Recipe(transform="sqrt"))
    assert_fresh(array, method)
    assert_fresh(array.reshape(array.shape[1], array.shape[0], -1), method)
    for values in array, array[::-1]:
        np.save(tmp_path / "cube.npy", values)
        assert_fresh(tmp_path / "cube.npy", method, channel_axis=-1)


@pytest.mark.parametrize("dtype", [np.uint8, np.float32, np.float64])
def test_the_fingerprint_sees_any_single_value(dtype):
    rng = np.random.default_rng(0)
    whole = rng.integers(100, size=(7, 9, 301)).astype(dtype)
    for array in whole, whole.T, whole[:, ::2, 1:]:
        seen = {cache.fingerprint(array)}
        for position in [0, array.size - 1, *rng.integers(array.size, size=30)]:
            array[np.unravel_index(position, array.shape)] += 1
            seen.add(cache.fingerprint(array))
        assert len(seen) == 33


def test_the_cache_is_bounded_and_drops_the_least_recently_used(monkeypatch):
    cache.clear_cache()
    monkeypatch.setattr(cache, "MAX_BYTES", 2500)
    first, second = (cache.cached(key, lambda: np.zeros(1000, np.uint8)) for key in "ab")
    assert cache.cached("a", list) is first
    cache.cached("c", lambda: np.zeros(1000, np.uint8))
    cache.cached("too large", lambda: np.zeros(3000, np.uint8))
    assert cache.cached_bytes() == 2000
    assert cache.cached("a", list) is first and cache.cached("b", list) is not second
