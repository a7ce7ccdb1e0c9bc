"""Import time, the wait for Cancel, and stalls of the window."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.speed.measure import first_run, show
from benchmarks.speed.paper_size import K, section
from benchmarks.speed.shapes import simulated
from napari_onmf.core import progress

_IMPORT = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"


def in_new_process(code: str) -> float:
    command = [sys.executable, "-c", code]
    return float(subprocess.check_output(command))


def longest_silence(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the longest time between two reports, which is the longest wait for Cancel."""
    times = [time.perf_counter()]
    with progress.observe(lambda _: times.append(time.perf_counter())):
        result = work()
    return float(np.diff([*times, time.perf_counter()]).max()), result


def main() -> None:
    ours, numpy = (in_new_process(_IMPORT.format(name)) for name in ("napari_onmf", "numpy"))
    show("import napari_onmf in s", ours, f"import numpy {numpy:.3f} s", at_most=0.3)

    for cube in section().cube, simulated(1_000_000, 200)[0]:
        for method, options in ("auto", {}), ("ipalm", {"max_iter": 5}):
            silence = longest_silence(partial(first_run, cube, K, method, **options))[0]
            detail = f"{method} on {cube.n_pixels:,} x {cube.n_channels:,}"
            show("longest wait for Cancel in s", silence, detail, at_most=1)

    headless = sys.platform == "linux" and not os.environ.get("DISPLAY")
    if headless and not shutil.which("xvfb-run"):
        print("Stalls of the window are skipped: there is no display and no Xvfb.")
        return
    command = [sys.executable, "-m", "benchmarks.speed.stalls"]
    subprocess.run(["xvfb-run", "-a", *command] if headless else command, check=True)
