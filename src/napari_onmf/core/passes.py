"""One pass over a cube's blocks: on this machine's threads, or on the active dask client."""

import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from napari_onmf.core import progress
from napari_onmf.core.source import Block, SpectraSource
from napari_onmf.core.threads import parallel_map, single_threaded_blas

T = TypeVar("T")

Job = tuple[int, int, tuple[Any, ...]]
"""The first pixel of a block, the one after its last, and what the function needs for it."""


def map_blocks(
    source: SpectraSource,
    function: Callable[..., T],
    stage: str,
    jobs: Sequence[Job] | None = None,
    shared: tuple[Any, ...] = (),
) -> Iterator[T]:
    """Yield ``function(block, *own, *shared)`` for each block, in order.

    With a ``dask.distributed`` client active, a cube that is not in this process's memory is read
    by the workers, and only the arguments and the results travel.

    Parameters
    ----------
    source : SpectraSource
        The spectra.
    function : callable
        A module-level function. Its block is float32, dense or CSR, and is not to be written to.
    stage : str
        The words for progress reports.
    jobs : sequence of (start, stop, own), optional
        The blocks, each with a tuple of its own arguments. By default, all blocks and none.
    shared : tuple
        Arguments for every block.
    """
    if jobs is None:
        jobs = [(start, stop, ()) for start, stop in pairwise(source.block_edges())]
    progress.report(stage, 0, len(jobs))
    client = active_client(source)
    if client is not None:
        results = _on_cluster(client, source, function, jobs, shared)
    else:
        results = parallel_map(
            lambda job: function(as_float32(source.read(*job[:2])), *job[2], *shared), jobs
        )
    # A traceback that is kept would otherwise keep the waiting blocks and their results alive.
    with closing(results):
        for done, result in enumerate(results, 1):
            progress.report(stage, done, len(jobs))
            yield result


def active_client(source: SpectraSource) -> Any:
    """Return the dask client that should read ``source``, or None to read it here."""
    distributed = sys.modules.get("distributed")
    if distributed is None or (not source.files and source.delayed_read(0, 1) is None):
        return None
    try:
        distributed.get_worker()
    except ValueError:
        pass
    else:
        return None  # this run is itself a task, one file of a batch
    try:
        return distributed.default_client()
    except ValueError:
        return None


def as_float32(block: Block) -> Block:
    """Return the block in float32, as CSR or in row-major order, copying only if it must."""
    if sparse.issparse(block):
        return sparse.csr_array(block).astype(np.float32, copy=False)
    with np.errstate(over="ignore"):  # such values become infinite, and are counted as that
        return np.ascontiguousarray(block, np.float32)


def _read_and_apply(source: SpectraSource, start: int, stop: int, *call: Any) -> Any:
    return _apply(source.read(start, stop), *call)


def _apply(block: Block, function: Callable[..., T], own: tuple, shared: tuple) -> T:
    with single_threaded_blas():
        return function(as_float32(block), *own, *shared)


class _Opaque(tuple):
    """Arguments that dask should ship as they are, without searching them for tasks."""


def _on_cluster(
    client: Any,
    source: SpectraSource,
    function: Callable[..., T],
    jobs: Sequence[Job],
    shared: tuple,
) -> Generator[T, None, None]:
    from dask import delayed

    # Tasks, unlike scattered data, are made again when the worker that held them dies.
    held = client.submit(_Opaque, _Opaque(shared), pure=False)
    remote = client.submit(_same, source, pure=False) if source.files else None

    def submit(start: int, stop: int, own: tuple) -> Any:
        call = (function, _Opaque(own), held)
        if remote is None:
            return client.compute(delayed(_apply)(source.delayed_read(start, stop), *call))
        return client.submit(_read_and_apply, remote, start, stop, *call, pure=False)

    def collect(future: Any) -> T:
        # A timeout on result() would also break off the transfer, again and again on a slow link.
        while not future.done():
            progress.checkpoint()
            time.sleep(0.005)
        return future.result()

    ahead = 4 * max(sum(client.nthreads().values()), 1)
    running: deque[Any] = deque()
    try:
        for job in jobs:
            running.append(submit(*job))
            if len(running) > ahead:
                yield collect(running.popleft())
        while running:
            yield collect(running.popleft())
    finally:
        if running:
            client.cancel(list(running))


def _same(value: T) -> T:
    return value
