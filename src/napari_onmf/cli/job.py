"""The work on one file. It pickles, so that a dask worker can do it."""

import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.cli.reading import open_cube, open_labels
from napari_onmf.core.errors import InputError
from napari_onmf.exports.report.section import write_report
from napari_onmf.exports.write import export
from napari_onmf.segmentation.segment import segment
from napari_onmf.stats.scores.agreement import compare


@dataclass(frozen=True)
class Job:
    """One cube and what to do with it.

    Attributes
    ----------
    path, mask, truth : pathlib.Path
        The files to read; the last two are optional.
    reading, arguments : dict
        Keyword arguments of `read_cube` and of `segment`.
    outputs : dict
        The file for ``"result"``, and for ``"report"`` and each kind of export that is wanted.
    """

    path: Path
    mask: Path | None
    truth: Path | None
    reading: dict[str, Any]
    arguments: dict[str, Any]
    outputs: dict[str, Path]


@dataclass
class Outcome:
    """What came of a job: cells of the summary, notes for the user, and what went wrong."""

    cells: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def run_job(job: Job) -> Outcome:
    """Segment one file and write its outputs. A failure is returned, so that a batch goes on."""
    outcome, start = Outcome(), time.perf_counter()
    try:
        _run(job, outcome)
    except Exception as error:
        outcome.errors.append(explain(error))
    outcome.cells["seconds"] = round(time.perf_counter() - start, 1)
    return outcome


def explain(error: BaseException) -> str:
    """Return an error as a sentence for the terminal."""
    if isinstance(error, InputError | OSError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"


def _run(job: Job, outcome: Outcome) -> None:
    cube = open_cube(job.path, job.reading)
    # Both are read first, so that a wrong name does not cost a whole run.
    mask, truth = (path and open_labels(path, cube) for path in (job.mask, job.truth))
    result = segment(cube, mask=mask, **job.arguments)
    result.save(job.outputs["result"])
    outcome.notes += [
        *result.notes,
        *(note for read in (mask, truth) if read for note in read.notes),
    ]
    outcome.cells |= {
        "result": job.outputs["result"].name,
        "method": result.parameters["method"],
        "pixels": np.count_nonzero(result.labels),
        "channels": len(result.axis),
        "clusters": np.count_nonzero(np.unique(result.labels)),
        "relative_error": result.parameters["relative_error"],
    }
    for kind, path in job.outputs.items():
        try:
            if kind == "report":
                write_report(path, result, cube, truth=truth)
            elif kind != "result":
                export(result, path, kind, truth=truth, data=cube)
        except (InputError, OSError) as error:
            outcome.errors.append(f"{path.name} was not written: {error}")
    if truth is not None:
        comparison = compare(result, truth)
        outcome.cells |= comparison.scores
        outcome.notes += comparison.notes
