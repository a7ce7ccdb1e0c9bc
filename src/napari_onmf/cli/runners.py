"""Run jobs with a progress bar: one after another here, or as tasks on a dask cluster."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from tqdm import tqdm

from napari_onmf.cli.job import Job, Outcome, explain, run_job
from napari_onmf.core.errors import InputError
from napari_onmf.core.progress import Progress, observe

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"


def run_here(jobs: list[Job], quiet: bool) -> Iterator[tuple[int, Outcome]]:
    """Yield each job's place and outcome. Passes over a file use a dask client if there is one."""
    for place, job in enumerate(jobs):
        with progress_bar(f"[{place + 1}/{len(jobs)}] {job.path.name}", quiet):
            outcome = run_job(job)
        yield place, outcome


def run_on_cluster(client: Any, jobs: list[Job], quiet: bool) -> Iterator[tuple[int, Outcome]]:
    """Yield each job's place and outcome as it ends, with one task for each job."""
    from distributed import as_completed

    places = {client.submit(run_job, job, pure=False): place for place, job in enumerate(jobs)}
    with _bar("Files", len(jobs), quiet) as bar:
        for future in as_completed(list(places)):
            try:
                outcome = future.result()
            except Exception as error:  # such as a file that killed each worker that tried it
                outcome = Outcome(errors=[explain(error)])
            bar.update()
            yield places[future], outcome


@contextmanager
def connect(address: str | None) -> Iterator[Any]:
    """Make the scheduler's client the active one inside the block. Without an address, None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs dask.distributed: pip install 'dask[distributed]'."
        ) from error
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No dask scheduler answers at {address}: {error}. Check the address, which looks "
            "like tcp://host:8786."
        ) from error
    with closing(client):
        if not client.nthreads():
            print("The scheduler has no workers yet. Waiting for one.", file=sys.stderr)
        yield client


@contextmanager
def progress_bar(title: str, quiet: bool) -> Iterator[None]:
    """Show the progress of the work in the block."""
    with _bar(title, 1, quiet) as bar:

        def show(step: Progress) -> None:
            bar.set_description_str(f"{title}: {step.stage}", refresh=False)
            bar.n = min(step.done / step.total, 1) if step.total else 0
            bar.update(0)

        with observe(show):
            yield


def _bar(title: str, total: int, quiet: bool) -> tqdm:
    # With disable=None there is no bar in a log file.
    return tqdm(
        desc=title, total=total, bar_format=_BAR, leave=False, miniters=0, disable=quiet or None
    )
