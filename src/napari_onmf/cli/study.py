"""``napari-onmf study``: segment the sections of a sample sheet as one, and compare groups."""

import re
import sys
from argparse import Namespace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_onmf.cli.arguments import reading_arguments, segment_arguments
from napari_onmf.cli.batch import export_endings, make_folder
from napari_onmf.cli.files import unused
from napari_onmf.cli.journal import Journal, digest
from napari_onmf.cli.runners import connect, progress_bar
from napari_onmf.cli.validation import admit
from napari_onmf.core.atomic import refuse_inputs
from napari_onmf.core.errors import InputError
from napari_onmf.exports.report.study import report_files
from napari_onmf.exports.report.study_tables import ReportEntry
from napari_onmf.exports.write import export
from napari_onmf.io.sample_sheet import Sample, read_sample_sheet
from napari_onmf.stats.groups.normalization import check_test_normalization
from napari_onmf.study.section import Section
from napari_onmf.study.study import Study
from napari_onmf.study.study_file import read_study

_STUDY, _REPORT = "study.onmf-study", "study.html"
_LISTED = 6  # files in a warning


def run_study(options: Namespace) -> bool:
    """Do what is left to do of the study, and return whether all went well."""
    folder, sheet = options.output.expanduser().absolute(), read_sample_sheet(options.sheet)
    arguments = segment_arguments(options) | {"batch_correction": options.batch_correction}
    reading, samples = reading_arguments(options), sheet.samples
    if options.reference_group not in {None, *(sample.group for sample in samples)}:
        raise InputError(
            f"--reference-group: no section is in the group '{options.reference_group}'."
        )
    normalization = check_test_normalization(options.group_normalization)
    settings = digest(version("napari-onmf"), sorted(arguments.items()), reading)
    journal = Journal(folder, settings, options.overwrite)
    outputs = _plan(samples, folder, options, journal)

    def tell(text: str, always: bool = False) -> None:
        if always or not options.quiet:
            tqdm.write(text, file=sys.stderr)

    with connect(options.scheduler), progress_bar("Study", options.quiet):
        make_folder(folder / "sections")
        sections, errors, inputs = admit(samples, reading, arguments["recipe"], journal)
        for name, error in errors.items():
            tell(f"{name}: {error}", always=True)
        if not sections:
            return False
        resumed = journal.is_done("regions", inputs, folder / _STUDY)
        tell("The regions of the earlier run are kept." if resumed else "Finding the regions.")
        study = _with_regions(sections, arguments, folder / _STUDY if resumed else None)
        with journal.doing("regions", inputs, folder / _STUDY):
            study.save(folder / _STUDY)
        problems = [text for s in study for text in _export(s, outputs[s.name], inputs, journal)]
        problems += [
            f"{sample.name}: Its stain {sample.stain} does not exist."
            for sample in samples
            if sample.stain and not sample.stain.exists()
        ]
        remarks = sheet.notes + _left_over(folder / "sections", inputs, journal)
        failed = [
            ReportEntry(s.name, s.group, s.batch, s.subject, error=errors[s.name])
            for s in samples
            if s.name in errors
        ]
        # The sheet's first group stays the reference, also if its first row has failed.
        groups = (s.group for s in samples if s.group and s.group in {x.group for x in sections})
        reference = options.reference_group or next(groups, None)
        reports = report_files(folder / _REPORT).values()
        with journal.doing("report", inputs, *reports):
            summary = study.write_report(
                folder / _REPORT,
                reference,
                normalization=normalization,
                join_regions=options.join_regions,
                failed=failed,
                notes=remarks + problems,
            )
    problems += [summary.refusal] * bool(summary.refusal)
    notes = [*remarks, *(note for s in study for note in s.require_run().result.notes)]
    for note in dict.fromkeys(notes + (summary.comparison.notes if summary.comparison else [])):
        tell(note.replace("Set batch_correction=False", "Add --no-batch-correction"))
    for problem in problems:
        tell(problem, always=True)
    if not options.quiet:
        print(f"{len(sections)} of {len(samples)} sections were segmented together.")
        print(*[summary.comparison.in_words()] if summary.comparison else [], end=" ")
        print(f"Report: {folder / _REPORT}")
    return not errors and not problems


def _plan(
    samples: list[Sample], folder: Path, options: Namespace, journal: Journal
) -> dict[str, dict[str, Path]]:
    """Return each section's files by their kinds, once it is sure that they destroy nothing."""
    outputs, taken, endings = {}, set[str](), export_endings(options.export)
    for sample in samples:
        stem = unused(re.sub(r"[^\w+=,() -]", "_", sample.name)[:100], taken)
        taken.add(stem.casefold())
        outputs[sample.name] = {k: folder / "sections" / (stem + end) for k, end in endings.items()}
    paths = [folder / _STUDY, *report_files(folder / _REPORT).values()]
    paths += [path for own in outputs.values() for path in own.values()]
    read = [path for s in samples for path in (s.file, s.mask, s.stain) if path]
    for path in paths:
        refuse_inputs(path, [options.sheet, *read], "the study")
    journal.refuse_others(paths)
    return outputs


def _with_regions(sections: list[Section], arguments: dict[str, Any], saved: Path | None) -> Study:
    study = Study()
    study.insert(sections)
    study.arrange()
    if saved is None:
        study.segment(**arguments)
        return study
    earlier = read_study(saved)
    study.recipe, study.settings = earlier.recipe, earlier.settings
    for section, old in zip(sections, earlier.sections, strict=True):
        study.update(section, runs=old.runs)
    return study


def _export(section: Section, paths: dict[str, Path], inputs: str, journal: Journal) -> list[str]:
    result, problems = section.require_run().result, []
    for kind, path in paths.items():
        if journal.is_done(f"write {path.name}", inputs, path):
            continue
        try:
            with journal.doing(f"write {path.name}", inputs, path):
                if kind == "result":
                    result.save(path)
                else:
                    export(result, path, kind, data=section.cube)
        except (InputError, OSError) as error:
            problems.append(f"{section.name}: {path.name} was not written: {error}")
    return problems


def _left_over(folder: Path, inputs: str, journal: Journal) -> list[str]:
    """Warn of files, such as those of a row that is gone, which would pass for this run's."""
    names = [
        path.name
        for path in sorted(folder.glob("[!.]*"))
        if not journal.is_done(f"write {path.name}", inputs, path)
    ]
    more = len(names) - _LISTED
    listed = ", ".join(names[:_LISTED]) + f" and {more} more" * (more > 0)
    warning = f"Warning: {folder.name}/ also holds files that may show other regions: {listed}."
    return [f"{warning} They are not from this run."] if names else []
