"""``napari-onmf segment``: plan a job for each file, run them, and sum them up."""

import os
import sys
from argparse import Namespace
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from napari_onmf.cli.arguments import reading_arguments, segment_arguments
from napari_onmf.cli.files import expand, result_names, unused
from napari_onmf.cli.job import Job, Outcome
from napari_onmf.cli.runners import connect, run_here, run_on_cluster
from napari_onmf.core.errors import InputError
from napari_onmf.exports.pixel_data import require_anndata
from napari_onmf.exports.spreadsheet import write_csv
from napari_onmf.exports.write import EXPORTS
from napari_onmf.io.cubes.registry import bare_name
from napari_onmf.io.sample_sheet import is_sample_sheet

_PRINTED = ["file", "status", "result", "pixels", "clusters", "accuracy", "ari", "seconds"]


def segment_files(options: Namespace) -> bool:
    """Segment every file, and return whether all went well."""
    folder = options.output.expanduser().absolute()
    paths = expand(options.files)
    jobs = _plan(paths, folder, options)
    summary = _summary_path(jobs, folder, options.overwrite)
    outcomes: dict[int, Outcome] = {}
    with connect(options.scheduler) as client:
        make_folder(folder)
        as_tasks = client is not None and len(jobs) > 1
        ending = (
            run_on_cluster(client, jobs, options.quiet)
            if as_tasks
            else run_here(jobs, options.quiet)
        )
        try:
            for place, outcome in ending:
                outcomes[place] = outcome
                for text in [*([] if options.quiet else outcome.notes), *outcome.errors]:
                    tqdm.write(f"{paths[place]}: {text}", file=sys.stderr)
        finally:  # after Ctrl-C too, so that it is known which files remain
            table = _summary(paths, outcomes)
            if outcomes:
                write_csv(table, summary)
    if not options.quiet:
        print(table.filter(_PRINTED).map(_cell).to_string(index=False))
        print(f"Summary: {summary}")
    return not any(outcome.errors for outcome in outcomes.values())


def export_endings(kinds: list[str]) -> dict[str, str]:
    """Return how the file of the ``"result"`` ends, and that of each kind of export."""
    if {"anndata", "spatialdata"} & set(kinds):
        require_anndata()
    endings = {"result": ".onmf"}
    for kind in kinds:
        suffix = EXPORTS[kind].suffixes[0]
        endings[kind] = {".csv": f"-{kind}", ".tif": "-labels", ".png": "-labels"}.get(suffix, "")
        endings[kind] += suffix
    return endings


def _plan(paths: list[Path], folder: Path, options: Namespace) -> list[Job]:
    arguments = segment_arguments(options)
    if len(paths) == 1 and is_sample_sheet(paths[0]):
        raise InputError(f"{paths[0]} is a sample sheet. Give it to 'napari-onmf study'.")
    if "scores" in options.export and not options.truth:
        raise InputError("--export scores needs a ground truth. Give one with --truth.")
    endings = export_endings(options.export)
    if options.report:
        endings["report"] = ".html"
    return [
        Job(
            path.absolute(),
            _companion(options.mask, path),
            _companion(options.truth, path),
            reading_arguments(options),
            arguments,
            {kind: folder / (name + ending) for kind, ending in endings.items()},
        )
        for path, name in zip(paths, result_names(paths), strict=True)
    ]


def _companion(pattern: str | None, path: Path) -> Path | None:
    if pattern is None:
        return None
    name = pattern.replace("{folder}", str(path.parent)).replace("{name}", bare_name(path))
    return Path(name).expanduser().absolute()


def _summary_path(jobs: list[Job], folder: Path, overwrite: bool) -> Path:
    """Check that the outputs destroy nothing, and return a name for the summary that does not."""
    read = [path for job in jobs for path in (job.path, job.mask, job.truth) if path]
    inputs = {os.path.realpath(path).casefold() for path in read}
    for path in (path for job in jobs for path in job.outputs.values()):
        if os.path.realpath(path).casefold() in inputs:
            raise InputError(f"{path} is an input and would be overwritten. Choose another -o.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another folder with -o, or add --overwrite.")
    tables = [path for path in read if path.suffix.lower() == ".csv"]
    tables += [] if overwrite else folder.glob("*.csv")
    return folder / f"{unused('summary', {path.stem.casefold() for path in tables})}.csv"


def make_folder(folder: Path) -> None:
    """Make sure that the output folder is there, and can be written to."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The folder {folder} cannot be made: {error.strerror}.") from error
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {folder} is read-only. Choose another with -o.")


def _summary(paths: list[Path], outcomes: dict[int, Outcome]) -> pd.DataFrame:
    rows = []
    for place, path in enumerate(paths):
        outcome = outcomes.get(place, Outcome())
        status = "failed" if outcome.errors else "ok" if place in outcomes else "not run"
        texts = {"notes": " ".join(outcome.notes), "error": " ".join(outcome.errors)}
        rows.append({"file": str(path), "status": status, **outcome.cells, **texts})
    # As objects, so that counts stay whole numbers beside the gaps that failed files leave.
    columns = max((list(row) for row in rows), key=len)
    return pd.DataFrame([[row.get(c) for c in columns] for row in rows], None, columns, object)


def _cell(value: object) -> str:
    return "" if value is None else str(round(value, 3) if isinstance(value, float) else value)
