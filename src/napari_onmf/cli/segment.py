"""``napari-onmf segment``: a job for each file, and a table that sums them up."""

import os
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from napari_onmf.cli.arguments import reading_arguments, segment_arguments
from napari_onmf.cli.files import expand, export_endings, result_names, unused
from napari_onmf.cli.journal import Journal, digest, files_digest
from napari_onmf.cli.messages import explain, in_options
from napari_onmf.cli.runner import Job, Outcome, run_jobs
from napari_onmf.core.errors import InputError
from napari_onmf.exports.spreadsheet import write_csv
from napari_onmf.io.cubes.registry import bare_name
from napari_onmf.io.inputs import open_cube, open_mask, open_result
from napari_onmf.io.sample_sheet import is_sample_sheet
from napari_onmf.segmentation.segment import segment
from napari_onmf.stats.scores.agreement import compare

_PRINTED = ["file", "status", "result", "pixels", "clusters", "accuracy", "ari", "seconds"]


def segment_files(options: Namespace) -> bool:
    """Segment every file that an interrupted run has not, and return whether all went well."""
    paths, arguments = expand(options.files), segment_arguments(options)
    if len(paths) == 1 and is_sample_sheet(paths[0]):
        raise InputError(f"{paths[0]} is a sample sheet. Give it to 'napari-onmf study'.")
    if "scores" in options.export and not options.truth:
        raise InputError("--export scores needs a ground truth. Give one with --truth.")
    named = zip(paths, result_names(paths), strict=True)
    jobs = [FileJob(path, name, arguments, options) for path, name in named]
    summary, outcomes = _summary_path(jobs, options), dict[Job, Outcome]()
    try:
        for job, outcome in run_jobs(jobs, options):
            outcomes[job] = outcome
    finally:  # after Ctrl-C too, so that it is known which files remain
        table = _summary(jobs, outcomes)
        if outcomes:
            write_csv(table, summary)
    if not options.quiet:
        print(table.filter(_PRINTED).map(_cell).to_string(index=False))
        print(f"Summary: {summary}")
    if any(outcome.errors for outcome in outcomes.values()):
        return False
    for job in jobs:
        job.journal.delete()
    return True


class FileJob(Job):
    """One cube, with its mask and its ground truth if it has those."""

    def __init__(self, path: Path, name: str, arguments: dict, options: Namespace) -> None:
        self.title, self._path, self._arguments = str(path), path.absolute(), arguments
        self._reading = reading_arguments(options)
        self._mask, self._truth = _companion(options.mask, path), _companion(options.truth, path)
        endings = export_endings(options.export) | ({"report": ".html"} if options.report else {})
        self._files = {kind: options.output / (name + end) for kind, end in endings.items()}
        self.inputs = [file for file in (self._path, self._mask, self._truth) if file]
        self.outputs = list(self._files.values())
        # A journal of its own, since other jobs may run on other computers or in other commands.
        settings = os.path.realpath(path), self._mask, sorted(arguments.items()), self._reading
        self.journal = Journal(options.output, digest(name), settings, options.overwrite)

    def run(self) -> Outcome:
        """Segment the file and write its outputs. A failure is returned, so that others go on."""
        outcome, start = Outcome(), time.perf_counter()
        try:
            self._run(outcome)
        except Exception as error:
            outcome.errors.append(explain(error))
        outcome.cells["seconds"] = round(time.perf_counter() - start, 1)
        return outcome

    def _run(self, outcome: Outcome) -> None:
        cube, saved = open_cube(self._path, **self._reading), self._files["result"]
        # Both are read first, so that a wrong name does not cost a whole run.
        mask, truth = open_mask(self._mask, cube), open_mask(self._truth, cube)
        state = files_digest(*cube.files, self._mask, self._truth)
        if self.journal.is_done(f"write {saved.name}", state, saved):
            result = open_result(saved)
            outcome.notes.append("The regions of the earlier run are kept.")
        else:
            result = segment(cube, mask=mask, **self._arguments)
        outcome.errors += self.write_outputs(result, cube, self._files, state, truth)
        outcome.notes += result.notes
        outcome.notes += [note for read in (mask, truth) if read for note in read.notes]
        outcome.cells |= {
            "result": saved.name,
            "method": result.parameters["method"],
            "pixels": np.count_nonzero(result.labels),
            "channels": len(result.axis),
            "clusters": np.count_nonzero(np.unique(result.labels)),
            "relative_error": result.parameters["relative_error"],
        }
        if truth is not None:
            comparison = compare(result, truth)
            outcome.cells |= comparison.scores
            outcome.notes += comparison.notes


def _companion(pattern: str | None, path: Path) -> Path | None:
    if pattern is None:
        return None
    name = pattern.replace("{folder}", str(path.parent)).replace("{name}", bare_name(path))
    return Path(name).expanduser().absolute()


def _summary_path(jobs: list[FileJob], options: Namespace) -> Path:
    """Return a name for the summary that is neither an input's nor an earlier summary's."""
    tables = [path for job in jobs for path in job.inputs if path.suffix.lower() == ".csv"]
    tables += [] if options.overwrite else options.output.glob("*.csv")
    return options.output / f"{unused('summary', {path.stem.casefold() for path in tables})}.csv"


def _summary(jobs: list[FileJob], outcomes: dict[Job, Outcome]) -> pd.DataFrame:
    rows = []
    for job in jobs:
        outcome = outcomes.get(job, Outcome())
        status = "failed" if outcome.errors else "ok" if job in outcomes else "not run"
        notes, errors = " ".join(map(in_options, outcome.notes)), " ".join(outcome.errors)
        cells = {"status": status, **outcome.cells, "notes": notes, "error": errors}
        rows.append({"file": job.title, **cells})
    # As objects, so that counts stay whole numbers beside the gaps that failed files leave.
    columns = max((list(row) for row in rows), key=len)
    return pd.DataFrame([[row.get(c) for c in columns] for row in rows], None, columns, object)


def _cell(value: object) -> str:
    return "" if value is None else str(round(value, 3) if isinstance(value, float) else value)
