import os
import tempfile
from pathlib import Path

import numpy as np
import pytest

import napari_onmf as onmf


def pytest_configure(config):
    # Before anything imports napari, so that the user's settings and cache are left alone.
    folder = tempfile.TemporaryDirectory()
    config.add_cleanup(folder.cleanup)
    os.environ["NAPARI_CONFIG"] = str(Path(folder.name, "settings.yaml"))
    os.environ["ONMF_USER_DIR"] = str(Path(folder.name, "user"))
    os.environ["ONMF_CACHE_DIR"] = str(Path(folder.name, "cache"))
    os.environ.pop("ONMF_CACHE_GB", None)


@pytest.fixture
def cache_folder(tmp_path, monkeypatch):
    """An empty disk cache that takes files of any size."""
    from napari_onmf.core import disk_cache

    monkeypatch.setenv("ONMF_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(disk_cache, "SMALLEST_FILE_BYTES", 0)
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data that ONMF_DATA names."""
    folder = os.environ.get("ONMF_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real data: set ONMF_DATA to the folder that holds scenes/ and formats/")
    return Path(folder)


@pytest.fixture(scope="session")
def bladder(real_data):
    with np.load(real_data / "scenes" / "bladder.npz") as scene:
        return dict(scene)


@pytest.fixture(scope="session")
def small_section():
    """A small simulated section, noisy enough that k-means speckles. Do not write to it."""
    return onmf.simulate_section((56, 64), 200)
