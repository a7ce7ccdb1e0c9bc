import importlib
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (loads its BLAS before the threads are counted)
from threadpoolctl import threadpool_info, threadpool_limits

from napari_onmf.core import precompile, threads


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


KERNEL = (
    "from napari_onmf.core import progress\n"
    "from napari_onmf.core.threads import kernel\n"
    "@kernel\n"
    "def double(x):\n"
    "    return 2 * x\n"
    "with progress.observe(lambda report: print(report.stage)):\n"
    "    print(double(21))\n"
)


@pytest.mark.skipif(sys.platform == "win32", reason="numba's folder does not follow HOME there")
@pytest.mark.parametrize("folder", ["home", "cache"])
def test_kernels_are_announced_and_kept_outside_a_read_only_install(tmp_path, folder):
    (tmp_path / "module.py").write_text(KERNEL)
    # A file in a folder's place stops even root, whom permissions do not.
    (tmp_path / "__pycache__").touch()
    if folder == "cache":
        (tmp_path / "home").touch()
    home = {name: str(tmp_path / "home") for name in ("HOME", "XDG_CACHE_HOME")}
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | home
    environment["ONMF_CACHE_DIR"] = str(tmp_path / "cache")
    done = subprocess.run(
        [sys.executable, "module.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.stdout.startswith("Compiling") and done.stdout.split()[-1] == "42", done.stderr
    assert list((tmp_path / folder).rglob("*.nbi"))


@pytest.fixture
def module(tmp_path, monkeypatch):
    """A module with two kernels that have never been compiled."""
    source = KERNEL[: KERNEL.index("with")] + "@kernel\ndef first(x):\n    return x[0, 0]\n"
    (tmp_path / "fresh_kernels.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("fresh_kernels")
    del sys.modules["fresh_kernels"]


def test_a_kernel_whose_file_is_cut_short_is_compiled_again(module):
    module.double(1)
    (code,) = Path(module.double.dispatcher.stats.cache_path).glob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert importlib.reload(module).double(21) == 42 and code.stat().st_size > 100


def test_a_missing_kernel_starts_a_helper_that_compiles_the_others(module, monkeypatch):
    lines = ["fresh_kernels double int64", "gone kernel", "fresh_kernels first float32[2C]"]
    monkeypatch.setattr(precompile, "listed", lambda: lines)
    code = precompile._HELPER.replace("p.compile", f"p.listed = lambda: {lines}; p.compile")
    monkeypatch.setattr(precompile, "_HELPER", code)
    monkeypatch.setattr(precompile, "_started", threading.Lock())
    monkeypatch.setattr(threads, "n_threads", lambda: 2)
    earlier = set(threading.enumerate())
    module.double(1)
    (helper,) = (t for t in set(threading.enumerate()) - earlier if t.name == "onmf-helper")
    helper.join(120)
    assert module.first(np.ones((2, 2), np.float32)) == 1
    assert module.first.dispatcher.stats.cache_hits


def test_the_listed_kernels_exist():
    """If this fails, run: python -m scripts.list_kernels"""
    assert precompile.listed()
    for line in precompile.listed():
        dispatcher, signature = precompile.parse(line)
        assert len(signature) == dispatcher.py_func.__code__.co_argcount
        assert precompile.line_of(dispatcher.py_func, signature) == line
