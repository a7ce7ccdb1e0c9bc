import threading

import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QLabel, QProgressDialog

import napari_onmf as onmf
from napari_onmf.core import disk_cache
from napari_onmf.gui import worker
from napari_onmf.gui.hooks import cache
from napari_onmf.segmentation import overview
from tests.spectra.test_centroids import TRUTH, drift, intensities, write


def test_a_slow_opening_shows_the_regions_from_a_sample(qapp, tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "_PICTURE_MILLISECONDS", 0)
    monkeypatch.setattr(overview, "_ROUGH_PIXELS", TRUTH.size // 4)
    cube = onmf.read_cube(write(tmp_path, intensities(), drift=drift(12), strays=5))
    images, seen = [], threading.Event()

    def look():
        for dialog in qapp.topLevelWidgets():
            if isinstance(dialog, QProgressDialog):
                pixmaps = (label.pixmap() for label in dialog.findChildren(QLabel))
                images.extend(each.toImage() for each in pixmaps if each and not each.isNull())
        if images:
            seen.set()

    timer = QTimer()
    timer.timeout.connect(look)
    timer.start(20)
    assert worker.run_modally(
        "Opening", lambda: seen.wait(60), lambda: overview.rough_overview(cube)
    )
    timer.stop()
    image, truth = images[0], TRUTH[::2, ::2]
    side = image.width() / truth.shape[1]
    places = (side * (np.argwhere(truth) + 0.5)).astype(int).tolist()
    colors = np.array([image.pixelColor(x, y).getRgb() for y, x in places])
    means = np.array([colors[truth.ravel() == k].mean(axis=0) for k in (1, 2, 3)])
    nearest = np.linalg.norm(colors[:, None] - means, axis=2).argmin(axis=1) + 1
    assert np.mean(nearest == truth.ravel()) > 0.95


def test_the_menu_clears_and_limits_the_cache(cache_folder, monkeypatch):
    disk_cache.remembered("entry", lambda: {"values": np.ones(9)})
    answers, typed, told = iter([None, "Clear", "Set the limit…"] * 2), iter(["2,5", "much"]), []
    monkeypatch.setattr(cache.dialogs, "ask", lambda *_: next(answers))
    monkeypatch.setattr(cache.dialogs, "ask_for_text", lambda *_: next(typed))
    monkeypatch.setattr(cache, "notify", told.append)
    cache.manage_cache()
    assert disk_cache.used_bytes()
    for _ in range(5):
        cache.manage_cache()
    assert not disk_cache.used_bytes() and disk_cache.limit_gb() == 2.5
    assert "number of gigabytes" in told[-1]
