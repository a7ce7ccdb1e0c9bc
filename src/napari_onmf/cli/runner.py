"""The one runner of the commands' jobs: here or on a dask cluster, and from where they stopped."""

import os
import sys
from abc import ABC, abstractmethod
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_onmf.cli.journal import Journal
from napari_onmf.cli.messages import explain, tell
from napari_onmf.core.atomic import refuse_inputs
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.progress import Progress, observe
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.exports.report.section import write_report
from napari_onmf.exports.write import export

_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"


@dataclass
class Outcome:
    """What came of a job: cells of the summary, notes for the user, and what went wrong."""

    cells: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


class Job(ABC):
    """A cube or a study, and the files that are made of it. It pickles, for a dask worker."""

    title: str
    journal: Journal
    inputs: list[Path]
    outputs: list[Path]

    @abstractmethod
    def run(self) -> Outcome:
        """Take the steps that the journal does not hold yet."""

    def write_outputs(
        self,
        result: Segmentation,
        cube: Cube | None,
        paths: dict[str, Path],
        state: str,
        truth: Any = None,
    ) -> Iterator[str]:
        """Write the files of a result by their kinds, and yield why any could not be written."""
        for kind, path in paths.items():
            if self.journal.is_done(f"write {path.name}", state, path):
                continue
            try:
                with self.journal.doing(f"write {path.name}", state, path):
                    if kind == "result":
                        result.save(path)
                    elif kind == "report":
                        write_report(path, result, cube, truth=truth)
                    else:
                        export(result, path, kind, truth=truth, data=cube)
            except (InputError, OSError) as error:
                yield f"{path.name} was not written: {explain(error)}"


def run_jobs(jobs: Sequence[Job], options: Namespace) -> Iterator[tuple[Job, Outcome]]:
    """Yield each job as it ends, and print its notes. None starts if any would destroy a file."""
    inputs = [path for job in jobs for path in job.inputs]
    for job in jobs:
        for path in job.outputs:
            refuse_inputs(path, inputs, "this command")
        job.journal.refuse_others(job.outputs)
    with _connect(options.scheduler) as client:
        for folder in sorted({path.parent for job in jobs for path in job.outputs}):
            _make_folder(folder)
        if client is not None and len(jobs) > 1:
            ending = _run_on_cluster(client, jobs, options.quiet)
        else:
            ending = _run_here(jobs, options.quiet)
        for job, outcome in ending:
            notes = [] if options.quiet else dict.fromkeys(outcome.notes)
            for text in (*notes, *outcome.errors):
                tell(text, job.title)
            yield job, outcome


def _run_here(jobs: Sequence[Job], quiet: bool) -> Iterator[tuple[Job, Outcome]]:
    """Run one job after another. Passes over a file use a dask client if there is one."""

    def show(step: Progress) -> None:
        bar.set_description_str(f"{title}: {step.stage}", refresh=False)
        bar.n = min(step.done / step.total, 1) if step.total else 0
        bar.update(0)

    for number, job in enumerate(jobs, 1):
        title = f"[{number}/{len(jobs)}] {Path(job.title).name}"
        with _bar(title, 1, quiet) as bar, observe(show):
            outcome = job.run()
        yield job, outcome


def _run_on_cluster(client: Any, jobs: Sequence[Job], quiet: bool) -> Iterator[tuple[Job, Outcome]]:
    from distributed import as_completed

    tasks = {client.submit(job.run, pure=False): job for job in jobs}
    with _bar("Files", len(jobs), quiet) as bar:
        for future in as_completed(list(tasks)):
            try:
                outcome = future.result()
            except Exception as error:  # such as a file that killed each worker that tried it
                outcome = Outcome(errors=[explain(error)])
            bar.update()
            yield tasks[future], outcome


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}.") from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {folder} is read-only. Choose another with -o.")


@contextmanager
def _connect(address: str | None) -> Iterator[Any]:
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


def _bar(title: str, total: int, quiet: bool) -> tqdm:
    # With disable=None there is no bar in a log file.
    return tqdm(
        desc=title, total=total, bar_format=_BAR, leave=False, miniters=0, disable=quiet or None
    )
