"""Compiled kernels, and the thread pool that spreads them over the cores.

Kernels release the GIL and run on our own pool, because numba's ``parallel=True`` can abort the
process when two threads enter it.
"""

import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, wraps
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from threadpoolctl import ThreadpoolController

from napari_onmf.core import progress
from napari_onmf.core.disk_cache import cache_folder
from napari_onmf.core.precompile import line_of, start_helpers

T = TypeVar("T")

# Reordering lets sums vectorise. The other fast-math flags would assume that there is no NaN.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FAST_MATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}

LOOK_AHEAD = 128
"""How many steps before its use an element is worth a `prefetch`."""

_ROWS_A_THREAD = 2**14  # fewer are done before another thread has started
_COMPILING = "Compiling (slow on first use only)"

kernels_used: list[Any] = []
"""The dispatchers of the kernels that this process has called, in that order."""

_pool_thread = threading.local()
_compilations: set[Future[Any]] = set()


# glibc hands freed memory back to the system until it has once freed a larger block, of 32 MB at
# most. Each block of a pass would then fault its pages in again, and take up to half as long again.
np.empty(31 * 2**20, np.uint8)


def kernel(function: Callable[..., T]) -> Callable[..., T]:
    """Compile ``function`` on first use, say so, and keep the code on disk for the next time.

    Each NumPy function within is compiled too, so write plain loops, and pass the outputs in.
    """
    compiled = _dispatcher(function)

    @wraps(function)
    def call(*arguments: Any) -> T:
        if not compiled.overloads:
            _compile(compiled, tuple(map(numba.typeof, arguments)))
        return compiled(*arguments)

    call.dispatcher = compiled  # type: ignore[attr-defined]
    return call


def inline(function: Callable[..., T]) -> Callable[..., T]:
    """Compile ``function`` as a part of the kernels in the same file that call it."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def _prefetch(context: Any, array: Any, index: Any) -> Any:
    """Give numba the signature of `prefetch`, and what writes its instruction."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        place = context.cast(builder, values[1], index, numba.intp)
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [byte], kind)
        address = builder.bitcast(builder.gep(data, [place]), byte)
        builder.call(hint, [address, word(0), word(3), word(1)])  # data to read, into every cache

    return numba.void(array, index), generate


prefetch: Any = intrinsic(_prefetch)
"""In a kernel, ``prefetch(array, index)`` starts loading an element that is needed soon.

The array is contiguous, and the index counts its elements. It may be out of bounds.
"""


@cache
def n_threads() -> int:
    """Return how many threads to use: the cores at hand, 8 at most, or ``ONMF_THREADS``."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    wanted = os.environ.get("ONMF_THREADS", "")
    return max(int(wanted), 1) if wanted.isdigit() else min(cores or 1, 8)


def parallel_map(function: Callable[[Any], T], items: Iterable[Any]) -> Generator[T, None, None]:
    """Yield ``function(item)`` in order, working only a few items ahead of the caller.

    The short look-ahead bounds memory, and leaves little work behind when a run is cancelled.
    """
    items = list(items)
    if len(items) == 1 or n_threads() == 1 or getattr(_pool_thread, "inside", False):
        yield from map(function, items)
        return

    # Not around the loop below: a generator that is dropped half way would keep BLAS limited.
    task = single_threaded_blas()(function)
    running: deque[Future[T]] = deque()
    try:
        for item in items:
            running.append(_pool(os.getpid()).submit(task, item))
            if len(running) > n_threads() + 1:
                yield _wait_for(running.popleft())
        while running:
            yield _wait_for(running.popleft())
    finally:
        for future in running:
            future.cancel()


def over_rows(function: Callable[..., None], n_rows: int, *arguments: Any) -> None:
    """Call ``function(start, stop, *arguments)`` on a share of the rows in each thread."""
    count = min(n_threads(), n_rows // _ROWS_A_THREAD + 1)
    spans = ((part * n_rows // count, (part + 1) * n_rows // count) for part in range(count))
    for _ in parallel_map(lambda span: function(*span, *arguments), spans):
        pass


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS to one thread inside the block, since its idle threads spin on our cores."""
    with _controller().limit(limits=1, user_api="blas"):
        yield


def _dispatcher(function: Callable[..., Any]) -> Any:
    """Keep the code beside the source, else in numba's folder for the user, else in our cache."""
    with suppress(RuntimeError):  # numba has found no folder that it can write to
        return numba.njit(cache=True, **_OPTIONS)(function)
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(cache_folder() / "kernels")
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)
    finally:
        config.CACHE_DIR = before


def _load_or_compile(compiled: Any, types: tuple[Any, ...]) -> None:
    kernels_used.append(compiled)
    try:
        compiled.compile(types)
    except (EOFError, pickle.UnpicklingError):  # its file was cut short, as by a power cut
        compiled.recompile()
        compiled.compile(types)
    except OSError:  # the disk is full: the code is there, only not kept
        if not compiled.overloads:
            raise
    else:
        if compiled.stats.cache_path and compiled.stats.cache_misses:
            start_helpers(line_of(compiled.py_func, types), n_threads())


def _compile(compiled: Any, types: tuple[Any, ...]) -> None:
    """Compile on another thread, so that this one can still be cancelled."""
    progress.checkpoint(_COMPILING)
    executor = ThreadPoolExecutor(1, "onmf-compile")
    future = executor.submit(_load_or_compile, compiled, types)
    executor.shutdown(wait=False)
    _compilations.add(future)
    future.add_done_callback(_compilations.discard)
    _wait_for(future)


def _wait_for(future: Future[T]) -> T:
    while True:
        try:
            return future.result(timeout=0.2)
        except TimeoutError:
            if future.done():
                return future.result()
            progress.checkpoint(_COMPILING if _compilations else None)


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


@cache
def _pool(process: int) -> ThreadPoolExecutor:  # one for each process: threads do not survive fork
    def mark() -> None:
        _pool_thread.inside = True

    return ThreadPoolExecutor(n_threads(), "onmf", initializer=mark)
