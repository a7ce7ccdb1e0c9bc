"""Simulated centroided files from their path to labels, each run in a new process.

They use a temporary cache, and need 11 GB of free disk.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.speed.measure import ari, show, timed
from benchmarks.speed.peak_files import write_section
from napari_onmf import simulate_section


@contextmanager
def section(n_pixels: int, n_peaks: int) -> Iterator[tuple[Path, np.ndarray]]:
    """Yield a file in a temporary folder, and its true classes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "section.imzML")
        truth = write_section(path, n_pixels, n_peaks)
        os.sync()  # writing it out must not slow the runs
        yield path, truth


def run(job: str, path: Path, **environment: str) -> dict[str, float]:
    """Return what `one_run` measures, and the time of its whole process."""
    command = [sys.executable, "-m", "benchmarks.speed.one_run", job, str(path)]
    cache = {"ONMF_CACHE_DIR": str(path.with_name("cache")), "ONMF_CACHE_GB": "10"}
    started = time.perf_counter()
    printed = subprocess.check_output(command, env=os.environ | cache | environment)
    found = json.loads(printed) | {"process": time.perf_counter() - started}
    print(
        f"  [{job} of {path.name}: {found['process']:.1f} s, {found['cpu']:.1f} s of CPU]",
        flush=True,
    )
    return found


def last_labels(path: Path) -> np.ndarray:
    return np.load(path.with_name("labels.npy"))


def plain_read(path: Path) -> None:
    buffer = bytearray(2**23)
    for each in path, path.with_suffix(".ibd"):
        with each.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass


def compile_kernels() -> None:
    with section(6000, 1000) as (path, _):
        run("followers", path)


def beside_the_peer() -> None:
    compile_kernels()
    with section(116_000, 1700) as (path, truth):
        read = timed(lambda: plain_read(path), 3)[0]
        first, labels = run("labels", path), last_labels(path)
        again, same = run("labels", path), np.array_equal(last_labels(path), labels)
        after = run("followers", path)
        peer, theirs = run("peer", path), np.zeros_like(truth)
        theirs[truth > 0] = last_labels(path)
    detail = " against ".join(
        f"{each['seconds']:.1f} s (ARI {ari(found, truth):.3f}, {each['channels']:,} channels, "
        f"{each['bytes'] / 1e9:.1f} GB)"
        for each, found in ((first, labels), (peer, theirs))
    )
    show("file to labels, over the peer", first["seconds"] / peer["seconds"], detail, at_most=0.35)
    print(f"  over a plain read of {read:.2f} s: {first['seconds'] / read:.1f}")
    detail = f"{again['seconds']:.2f} s, and {again['process']:.2f} s with Python's start"
    show("in a new process, over that", again["seconds"] / first["seconds"], detail, at_most=0.2)
    print(f"  the labels are {'the same' if same else 'NOT THE SAME'}")
    detail = f"{after['markers']:.2f} s against {after['segmentation']:.2f} s"
    ratio = after["markers"] / after["segmentation"]
    show("markers, over the segmentation", ratio, detail, at_most=2)
    print(f"  the report: {after['report']:.1f} s")


def million() -> None:
    compile_kernels()
    runs = []
    for n_pixels in 100_000, 1_000_000:
        with section(n_pixels, 500) as (path, truth):
            runs.append(run("labels", path) | {"ari": ari(last_labels(path), truth)})
    few, many = runs
    detail = f"{few['bytes'] / 1e9:.2f} GB for 100,000"
    show("a million spectra, peak GB", many["bytes"] / 1e9, detail, at_most=4)
    detail = " against ".join(f"{r['seconds']:.1f} s (ARI {r['ari']:.3f})" for r in (many, few))
    show("their time, over that of 100,000", many["seconds"] / few["seconds"], detail, at_most=12)


def cold_start() -> None:
    """Time whole processes, with no kernel compiled and with all. The disk cache is off."""
    with section(2000, 500) as (path, _):
        array = path.with_name("cube.npy")
        np.save(array, simulate_section((40, 40), 1000).cube.to_array())
        for kind, file in ("a centroided file", path), ("an array", array):
            environment = {"NUMBA_CACHE_DIR": str(file.with_suffix(".numba")), "ONMF_CACHE_GB": "0"}
            cold, *warm = (run("labels", file, **environment)["process"] for _ in range(4))
            detail = f"{cold:.1f} s against {np.median(warm):.2f} s"
            show(f"cold start over warm, {kind}", cold / np.median(warm), detail, at_most=5)
