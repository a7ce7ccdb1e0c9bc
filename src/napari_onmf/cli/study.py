"""``napari-onmf study``: segment the sections of a sample sheet as one, and compare groups."""

import re
from argparse import Namespace

from napari_onmf.cli.arguments import reading_arguments, segment_arguments
from napari_onmf.cli.files import export_endings, unused
from napari_onmf.cli.journal import Journal
from napari_onmf.cli.messages import in_options, tell
from napari_onmf.cli.runner import Job, Outcome, run_jobs
from napari_onmf.cli.validation import validate_sections
from napari_onmf.core.diagnostics import warning
from napari_onmf.core.errors import InputError
from napari_onmf.core.names import listed, tidy_name
from napari_onmf.exports.report.study import report_files
from napari_onmf.exports.report.study_tables import ReportEntry
from napari_onmf.io.sample_sheet import read_sample_sheet
from napari_onmf.stats.groups.normalization import check_test_normalization
from napari_onmf.study.section import Section
from napari_onmf.study.study import Study
from napari_onmf.study.study_file import read_study


def run_study(options: Namespace) -> bool:
    """Do what is left to do of the study, and return whether all went well."""
    ((_, outcome),) = run_jobs([StudyJob(options)], options)
    if outcome.cells and not options.quiet:
        print(*outcome.cells.values(), sep="\n")
    return not outcome.errors


class StudyJob(Job):
    """The sections of a sheet. One that fails is left out, and the others go on."""

    def __init__(self, options: Namespace) -> None:
        folder, self._sheet = options.output, read_sample_sheet(options.sheet)
        self.title, self._options, samples = str(options.sheet), options, self._sheet.samples
        self._arguments = segment_arguments(options)
        self._arguments["batch_correction"] = options.batch_correction
        self._normalization = check_test_normalization(options.group_normalization)
        self._reference = options.reference_group and tidy_name(options.reference_group)
        if self._reference not in {None, *(sample.group for sample in samples)}:
            raise InputError(f"--reference-group: no section is in the group '{self._reference}'.")
        self._saved, self._report = folder / "study.onmf-study", folder / "study.html"
        self._folder, self._files, taken = folder / "sections", {}, set[str]()
        for sample in samples:
            stem = unused(re.sub(r"[^\w+=,() -]", "_", sample.name)[:100], taken)
            taken.add(stem.casefold())
            endings = export_endings(options.export).items()
            self._files[sample.name] = {kind: self._folder / (stem + end) for kind, end in endings}
        self.inputs = [options.sheet, *(p for s in samples for p in (s.file, s.mask, s.stain) if p)]
        self.outputs = [self._saved, *report_files(self._report).values()]
        self.outputs += [path for own in self._files.values() for path in own.values()]
        settings = sorted(self._arguments.items()), reading_arguments(options)
        self.journal = Journal(folder, "study", settings, options.overwrite)

    def run(self) -> Outcome:
        """Check the sections, find their regions, and write their files and the report."""
        samples, reading = self._sheet.samples, reading_arguments(self._options)
        recipe = self._arguments["recipe"]
        sections, left_out, state = validate_sections(samples, reading, recipe, self.journal)
        for name, error in left_out.items():  # at once, since the run may take hours
            tell(error, name)
        outcome = Outcome(notes=[*self._sheet.notes])
        if sections:
            study = self._with_regions(sections, state)
            for section in study:
                result, paths = study.result(section), self._files[section.name]
                outcome.errors += self.write_outputs(result, section.cube, paths, state)
            for sample in (each for each in samples if each.stain and not each.stain.exists()):
                outcome.errors.append(f"{sample.name}: Its stain {sample.stain} does not exist.")
            outcome.notes += self._left_over(state)
            self._write_report(study, left_out, state, outcome)
        if left_out:
            outcome.errors.append(f"Left out: {listed(list(left_out))}.")
        return outcome

    def _with_regions(self, sections: list[Section], state: str) -> Study:
        study = Study()
        study.insert(sections)
        study.arrange()
        if self.journal.is_done("regions", state, self._saved):
            if not self._options.quiet:
                tell("The regions of the earlier run are kept.", self.title)
            earlier = read_study(self._saved)
            study.recipe, study.settings = earlier.recipe, earlier.settings
            for section, old in zip(sections, earlier.sections, strict=True):
                study.update(section, runs=old.runs)
        else:
            study.segment(**self._arguments)
        with self.journal.doing("regions", state, self._saved):
            study.save(self._saved)
        return study

    def _write_report(
        self, study: Study, left_out: dict[str, str], state: str, outcome: Outcome
    ) -> None:
        samples, paths = self._sheet.samples, report_files(self._report).values()
        failed = [
            ReportEntry(s.name, s.group, s.batch, s.subject, error=left_out[s.name])
            for s in samples
            if s.name in left_out
        ]
        # The sheet's first group stays the reference, also if its first row has failed.
        groups = (s.group for s in samples if s.group and s.group in {x.group for x in study})
        with self.journal.doing("report", state, *paths):
            report = study.write_report(
                self._report,
                self._reference or next(groups, None),
                normalization=self._normalization,
                join_regions=self._options.join_regions,
                failed=failed,
                notes=outcome.notes + outcome.errors,
            )
        outcome.notes += [note for section in study for note in study.result(section).notes]
        count = f"{len(study.sections)} of {len(samples)}"
        outcome.cells["sections"] = f"{count} sections were segmented together."
        if report.refusal:
            outcome.errors.append(report.refusal)
        if report.comparison:
            outcome.notes += map(_of_groups, report.comparison.notes)
            outcome.cells["groups"] = report.comparison.in_words()
        outcome.cells["report"] = f"Report: {self._report}"

    def _left_over(self, state: str) -> list[str]:
        """Warn of files, such as those of a row that is gone, which would pass for this run's."""
        paths = sorted(self._folder.glob("[!.]*"))
        names = [p.name for p in paths if not self.journal.is_done(f"write {p.name}", state, p)]
        message = f"sections/ also holds files that may show other regions: {listed(names)}."
        return [warning("left_over", f"{message} They are not from this run.")] if names else []


def _of_groups(note: str) -> str:
    """Keep a remedy for the comparison from being taken for one of the segmentation."""
    return in_options(note).replace(" --normalization ", " --group-normalization ")
