"""Passes on a real dask cluster of two processes on loopback."""

import os
import signal
import time
from functools import partial

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import napari_onmf as onmf
from napari_onmf.core.source import FileGridSource
from napari_onmf.segmentation.cache import clear_cache
from napari_onmf.spectra.preprocessing.apply import PreprocessedSource


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with LocalCluster(dashboard_address=None, silence_logs=50, **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    array = onmf.simulate_section((48, 56), 600, noise=0.8).cube.to_array()
    path = tmp_path_factory.mktemp("cluster") / "cube.npy"
    np.save(path, array)
    return path, {method: onmf.segment(array, 6, method) for method in ("auto", "kmeans")}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("napari_onmf.core.source.BLOCK_BYTES", 2**19)
    clear_cache()


def from_file(path):
    source = FileGridSource(partial(np.load, path, mmap_mode="r"), [path])
    return onmf.Cube(source, np.ones(source.grid_shape, bool), np.arange(600.0))


def assert_same(found, expected):
    assert (found.labels == expected.labels).mean() > 0.995
    np.testing.assert_allclose(found.mean_spectra.sum(1), expected.mean_spectra.sum(1), rtol=0.02)


@pytest.mark.parametrize("method", ["auto", "kmeans"])
def test_workers_read_their_own_blocks_of_a_file(client, scene, monkeypatch, method):
    path, expected = scene
    # Only in this process: the workers import their own copy of the class.
    monkeypatch.setattr(FileGridSource, "read", lambda *_: pytest.fail("the client read a block"))
    assert_same(onmf.segment(from_file(path), 6, method), expected[method])


def test_a_dask_array_is_computed_on_the_workers(client, scene):
    path, expected = scene
    here = os.getpid()

    def only_on_workers(block):
        assert os.getpid() != here
        return block

    lazy = da.from_array(np.load(path), chunks=(8, 30, 300))
    lazy = lazy.map_blocks(only_on_workers, meta=np.empty((0, 0, 0), lazy.dtype))
    assert_same(onmf.segment(lazy, 6), expected["auto"])


def test_preprocessing_of_a_dask_array_is_left_to_the_workers(client, scene, monkeypatch):
    array, recipe = np.load(scene[0]), onmf.Recipe(transform="sqrt")
    expected = onmf.segment(array, 6, recipe=recipe)
    monkeypatch.setattr(PreprocessedSource, "read", lambda *_: pytest.fail("read by the client"))
    assert_same(onmf.segment(da.from_array(array, (16, -1, -1)), 6, recipe=recipe), expected)


def test_a_cancelled_run_leaves_no_tasks(client, scene):
    def cancel(report):
        if report.done == 2:
            raise onmf.Cancelled

    # The traceback is kept, as a console keeps it, so garbage collection cannot do the tidying.
    with pytest.raises(onmf.Cancelled) as _kept:
        onmf.segment(from_file(scene[0]), 6, progress=cancel)
    for _ in range(100):
        blocks = [key for key in client.who_has() if "read_and_apply" in key]
        if not blocks:
            break
        time.sleep(0.1)
    assert not blocks


def test_a_worker_killed_in_mid_run_changes_nothing(client, scene):
    path, expected = scene
    victims = list(client.run(os.getpid).values())[:1]

    def kill(report):
        if victims and report.stage == "Finding the principal components" and report.done == 1:
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    found = onmf.segment(from_file(path), 6, progress=kill)
    assert not victims
    assert_same(found, expected["auto"])
