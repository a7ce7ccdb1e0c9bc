"""What it costs to know a file by its content, to keep undo steps, and to copy unsaved work.

Run ``python -m benchmarks.saving [GIGABYTES]``. It needs that much free disk, 8 GB by default.
"""

import os
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

import napari_onmf as onmf
from napari_onmf.core.fingerprint import content_fingerprint
from napari_onmf.study.recovery import Autosave


def seconds(work: Callable[[], object], uncached: Path | None = None) -> float:
    if uncached is not None and hasattr(os, "posix_fadvise"):
        with uncached.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def read_through(path: Path) -> None:
    buffer = bytearray(2**24)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def measure_fingerprint(path: Path, gigabytes: float) -> None:
    block = np.random.default_rng(0).bytes(10**7)
    with path.open("wb") as file:
        for _ in range(round(100 * gigabytes)):
            file.write(block)
    own = seconds(lambda: content_fingerprint(path), path)
    plain = seconds(lambda: read_through(path), path)
    print(f"Fingerprint of {gigabytes:g} GB: {own:.2f} s, {own / plain:.3f} of a plain read")


def measure_study(folder: Path) -> None:
    rng, study = np.random.default_rng(0), onmf.Study()
    spectra, bands = rng.gamma(1, 20, (8, 12)), np.indices((496, 500))[1] // 63
    for name in "ab":
        np.save(folder / f"{name}.npy", rng.poisson(spectra[bands]).astype(np.float32))
        study.add_section(folder / f"{name}.npy")
    study.segment(8, "kmeans", 0, batch_correction=False, max_iter=3)
    tracemalloc.start()
    for number in range(50):
        study.rename(1, f"name {number}", 0)
    print(f"Fifty renames: {tracemalloc.get_traced_memory()[0] / 1e6:.2f} MB")
    tracemalloc.stop()
    os.environ["ONMF_USER_DIR"] = str(folder)
    autosave = Autosave(lambda: study, print)
    taken = seconds(autosave.catch_up)
    print(f"Recovery copy of {autosave.path.stat().st_size / 1e6:.0f} MB: {taken:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure_fingerprint(Path(scratch, "large"), float(sys.argv[1]) if sys.argv[1:] else 8)
        measure_study(Path(scratch))
