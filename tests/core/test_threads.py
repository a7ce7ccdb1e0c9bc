import os
import subprocess
import sys
import threading

import pytest
import scipy.linalg  # noqa: F401  (loads its BLAS before the threads are counted)
from threadpoolctl import threadpool_info, threadpool_limits

from napari_onmf.core import threads


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_parallel_map_keeps_order_nests_and_passes_errors_on(monkeypatch):
    monkeypatch.setattr(threads, "n_threads", lambda: 2)
    nested = threads.parallel_map(lambda n: sum(threads.parallel_map(abs, range(n))), range(20))
    assert list(nested) == [n * (n - 1) // 2 for n in range(20)]
    with pytest.raises(ZeroDivisionError):
        list(threads.parallel_map(lambda n: 1 / n, [2, 1, 0, 3]))


def test_blas_gets_its_threads_back_after_overlapping_runs():
    entered, leave = threading.Event(), threading.Event()

    def other_run():
        with threads.single_threaded_blas():
            entered.set()
            leave.wait(10)

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        other = threading.Thread(target=other_run)
        with threads.single_threaded_blas():
            other.start()
            entered.wait(10)
            assert 1 in blas_threads()
        leave.set()
        other.join()
        assert blas_threads() == before


def test_kernels_are_announced_and_cached_outside_a_read_only_install(tmp_path):
    (tmp_path / "module.py").write_text(
        "from napari_onmf import progress\n"
        "from napari_onmf.core.threads import kernel\n"
        "@kernel\n"
        "def double(x):\n"
        "    return 2 * x\n"
        "with progress.observe(lambda report: print(report.stage)):\n"
        "    print(double(21))\n"
    )
    # A file in the cache folder's place stops even root, whom permissions do not.
    (tmp_path / "__pycache__").touch()
    home = {name: str(tmp_path / "home") for name in ("HOME", "XDG_CACHE_HOME")}
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | home
    done = subprocess.run(
        [sys.executable, "module.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.startswith("Compiling") and done.stdout.split()[-1] == "42", done.stderr
    assert sys.platform == "win32" or list((tmp_path / "home").rglob("*.nbi"))
