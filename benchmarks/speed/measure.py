"""Timing, memory and the printing of a figure beside its target."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import napari_onmf as onmf
from napari_onmf.segmentation.cache import clear_cache


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the median time of `work`, and its last result."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return statistics.median(times), result


def first_run(data: Any, *arguments: Any, **options: Any) -> onmf.Segmentation:
    """Segment with nothing in the cache."""
    clear_cache()
    return onmf.segment(data, *arguments, **options)


def peak_bytes(work: Callable[[], Any]) -> int:
    """Return the most that Python, NumPy and numba hold at once for `work`."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def ari(labels: np.ndarray, truth: np.ndarray) -> float:
    return onmf.compare(labels, truth).scores["ari"]


def show(
    what: str, value: float, detail: str, *, at_most: float = np.inf, at_least: float = -np.inf
) -> None:
    """Print a figure, whether it meets its target, and what it came from."""
    target = f"<= {at_most:g}" if np.isfinite(at_most) else f">= {at_least:g}"
    verdict = "met" if at_least <= value <= at_most else "MISSED"
    print(f"{what}: {value:.3g} (target {target}, {verdict}); {detail}", flush=True)
