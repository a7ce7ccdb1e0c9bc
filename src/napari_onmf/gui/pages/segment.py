"""The Segment page: press Run, see regions."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox

from napari_onmf.core.diagnostics import Remedy
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import RECIPE_OPTIONS, Recipe
from napari_onmf.core.results.segmentation import Segmentation, region_sizes
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.call import Call
from napari_onmf.gui.controls import dialogs
from napari_onmf.gui.controls.checklist import CheckList
from napari_onmf.gui.controls.layout import Fold, column, form, row
from napari_onmf.gui.pages.alternatives import Alternatives
from napari_onmf.gui.pages.cluster_count import ClusterCount, describe_levels
from napari_onmf.gui.pages.following import StrokeFollower
from napari_onmf.gui.pages.segment_form import SegmentForm, arguments_of
from napari_onmf.gui.pages.sources import SourceChoice
from napari_onmf.gui.plots.convergence import ConvergencePlot
from napari_onmf.gui.worker import Delay
from napari_onmf.io.settings import save_settings
from napari_onmf.methods.registry import METHODS
from napari_onmf.segmentation.batch_correction.correction import BATCH_CORRECTION
from napari_onmf.study.hints import companions
from napari_onmf.study.section import Section

_RUN, _CUT = "Segmenting", "Cutting the tree"
_SLIDER_REST_MILLISECONDS = 120


class SegmentPage(Page):
    """Segments the ticked sections as one, and shows the labels as they form."""

    title = "Segment"

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.form = controls = SegmentForm()
        self._stored: dict[str, Any] | None = None
        self._plotted: Any = None
        self._level: int | None = None
        self._listed: set[Section] = set()
        self._running_on: list[Section] = []
        self.sections = CheckList("The sections that are to share one set of regions.")
        self.mask = SourceChoice(bench, "mask", "whole image", "Segment only these pixels.")
        self.detect_button = bench.button(
            "Detect",
            "Make a mask of the {specimen}, which you can mend with the brush.",
            self._detect,
        )
        self.run_button = bench.button(
            "Run",
            "Find all regions anew, but for locked ones. An edited map is kept beside them.",
            self.run,
        )
        self.tree_button = bench.button(
            "Tree",
            "Find nested regions, which you can open into their parts and close again in the list.",
            self._grow,
        )
        self.cluster_count = ClusterCount(bench, controls)
        self.follow_slider = CheckBox(
            value=True,
            text="run again when smoothing moves",
            tooltip="After a run, show the effect of the smoothing slider straight away.",
        )
        self.follower = StrokeFollower(bench, self._following, self._takes_strokes)
        self.leave_unlike = CheckBox(
            text="leave unlike pixels unassigned",
            tooltip="When a saved result is applied, give no region to pixels that resemble none.",
        )
        self.batch_correction = CheckBox(
            value=True, text="allow for batch effects", tooltip=BATCH_CORRECTION.help
        )
        self.save_settings_button = bench.button(
            "Save settings…",
            "Write these settings to a file, for 'napari-onmf segment --settings' on many files.",
            self._save_settings,
        )
        self.apply_button = bench.button(
            "Apply a saved result…",
            "Give this section the regions of a .onmf file from another.",
            self._apply,
        )
        self.alternatives = Alternatives(bench, self.run_with)
        self.convergence = ConvergencePlot(bench.viewer)
        self.convergence_tab = self.add_result("Convergence", self.convergence)
        self.more = Fold(
            "More settings",
            controls.more,
            controls.method_settings,
            self.follow_slider,
            self.batch_correction,
            form(self.follower.mode),
            row(self.save_settings_button, self.apply_button),
            self.leave_unlike,
        )
        self.body = column(
            form(
                row(self.mask, self.detect_button, label="mask"),
                row(controls.clusters, self.cluster_count.button, label="regions"),
                controls.method.family,
                controls.method.variant,
                controls.smoothing,
            ),
            runs := row(self.run_button, self.tree_button),
            self.alternatives.body,
            self.sections,
            self.more,
        )
        runs.native.layout().setStretch(0, 1)
        controls.method.value = controls.method.value  # now that the variant has a line to hide
        self._rest = Delay(self.body, _SLIDER_REST_MILLISECONDS, bench.guarded(self._run_again))
        controls.smoothing.changed.connect(lambda: self._rest.start())
        self._recut = Delay(self.body, _SLIDER_REST_MILLISECONDS, bench.guarded(self._cut))
        controls.clusters.changed.connect(lambda: self._recut.start())
        controls.changed.connect(self._store)
        controls.changed.connect(bench.guarded(self._on_settings))
        self.sections.itemChanged.connect(self._name_the_button)

    def refresh(self) -> None:
        study = self.session.study
        self.mask.refresh()
        self._list_sections()
        self.sections.setVisible(self.sections.count() > 1)
        self._name_the_button()
        if study.settings != self._stored:
            self._stored = study.settings
            self.form.show(study.settings)
            self._rest.stop()
            self._recut.stop()
        self._show_level()
        result = self.session.result
        self.convergence_tab.offer(result is not None)
        self.alternatives.refresh()
        if result and result.history is not self._plotted:
            self._plotted = result.history
            self.convergence.draw(result)
        self.cluster_count.refresh()
        self.follower.refresh()

    def run(
        self,
        live: bool = True,
        sections: list[Section] | None = None,
        then: Callable[[], None] = lambda: None,
        **more: Any,
    ) -> None:
        """Segment these sections or the ticked, with the labels shown as they form if ``live``.

        ``more`` are arguments that the form has no control for.
        """
        study, ticked = self.session.study, sections or self._ticked()
        aside = not self._takes_strokes() and any(each.hints is not None for each in ticked)
        arguments = self.form.arguments() | {
            "sections": None if ticked == list(study.sections) else ticked,
            "recipe": None if study.recipe == Recipe() else study.recipe,
            "guided": False if aside else None,
            **self._correction(),
        }
        call = self.bench.call("segment", **arguments | more)
        self._store()
        preview = partial(self.session.preview, ticked[0]) if live and len(ticked) == 1 else None

        def done(results: list[Segmentation]) -> None:
            self._show(ticked, results)
            then()

        self.bench.perform(_RUN, call.named("results"), done, long=True, on=ticked, preview=preview)
        self._running_on = ticked

    def run_with(
        self, arguments: Mapping[str, Any], then: Callable[[], None] = lambda: None
    ) -> None:
        """Set the page to these arguments, and run on the active section and its companions."""
        section, study = self.session.require_section(), self.session.study
        steps = {name: value for name, value in arguments.items() if name in RECIPE_OPTIONS}
        rest = {name: value for name, value in arguments.items() if name not in steps}
        if steps:
            rest["recipe"] = replace(rest.get("recipe", study.recipe), **steps)
        self.batch_correction.value = rest.pop("batch_correction", self.batch_correction.value)
        self.form.show(rest)
        self._rest.stop()
        more = self.form.left_out(rest)
        if more.get("recipe") == study.recipe:
            del more["recipe"]
        self.run(False, companions(section, study.sections) if section.run else None, then, **more)

    def action_for(self, remedy: Remedy) -> Callable[[], None] | None:
        """Return what repeats the active run with a remedy, or None if no run takes its options."""
        settings = {each.name for method in METHODS.values() for each in method.parameters}
        known = {*self.form.arguments(), *RECIPE_OPTIONS, *settings, "exact", "batch_correction"}
        result = self.session.result
        applied = result is not None and "applied_from" in result.parameters
        if applied or not remedy.options or not remedy.options.keys() <= known:
            return None

        def run() -> None:
            result = self.session.result
            given = arguments_of(result) if result else self.form.arguments()
            if remedy.options.get("method", given["method"]) != given["method"]:
                given = {name: value for name, value in given.items() if name not in settings}
            self.run_with({**given, **remedy.options})

        return self.bench.guarded(run)

    def _takes_strokes(self) -> bool:
        return METHODS[self.form.method.value].takes_hints

    def _on_settings(self) -> None:
        self._name_the_button()
        self.follower.refresh()

    def _correction(self) -> dict[str, bool]:
        return {} if self.batch_correction.value else {"batch_correction": False}

    def _ticked(self) -> list[Section]:
        section = self.session.require_section()
        return self.sections.ticked() if self.sections.count() > 1 else [section]

    def _following(self, painted: list[Section]) -> Call:
        """Return the call that fits one set of regions to its strokes. Any others come next.

        It is on the ticked sections if the strokes lie on those, or else on all that share the set.
        """
        lead = next((section for section in painted if section.run), painted[0])
        sharing = companions(lead, self.session.study.sections)
        painted = [section for section in painted if section in sharing]
        sections = self._ticked()
        if not set(painted) <= set(sections):
            sections = sharing if lead.run else painted
        return self.bench.call(
            "follow_hints",
            refit=True,
            **self.form.arguments() | {"n_clusters": None},
            sections=None if sections == list(self.session.study.sections) else sections,
            **self._correction(),
        )

    def _show(self, sections: list[Section], results: list[Segmentation]) -> None:
        section = self.session.section if self.session.section in sections else sections[0]
        self.session.show(self.session.regions_view(), section=section, selected=(), brush=0)
        sizes = sum(region_sizes(result) for result in results)
        where = f" of {len(results)} sections" if len(results) > 1 else ""
        self.bench.say(f"{np.count_nonzero(sizes)} regions in {np.sum(sizes):,} pixels{where}.")

    def _grow(self) -> None:
        ticked, given = self._ticked(), self.form.arguments()
        call = self.bench.call(
            "grow_tree",
            sections=None if ticked == list(self.session.study.sections) else ticked,
            **{name: given.get(name) for name in ("smoothing", "random_state", "exact")},
            **self._correction(),
        )

        def done(tree: Any) -> None:
            self._show(ticked, [section.require_run().result for section in ticked])
            levels = describe_levels(tree.levels) if tree.levels else ""
            self.bench.say(f"{levels} Click ▸ to open a region, and ▾ to close one.".strip())

        self.bench.perform("Growing the tree", call.named("tree"), done, long=True, on=ticked)

    def _show_level(self) -> None:
        """Keep the number of regions at the tree's level, which Undo or another result changes."""
        run = self.session.section and self.session.section.run
        before, self._level = self._level, len(run.tree.leaves) if run and run.tree else None
        if self._level not in (None, before):
            with self.form.clusters.changed.blocked():
                self.form.clusters.value = self._level
            self._store()

    def _cut(self) -> None:
        section, count = self.session.section, self.form.clusters.value
        tree = section.run.tree if section and section.run else None
        free = self.bench.runs.task is None and self.bench.edits.task in (None, _CUT)
        if tree and free and count != len(tree.leaves) and 2 <= count <= len(tree.forks) + 1:
            self.bench.edits.cancel("")
            call = self.bench.call("cut_tree", count, section)
            self.bench.perform(
                _CUT, call, lambda _: self.session.show(self.session.regions_view(), selected=())
            )

    def _run_again(self) -> None:
        run = self.session.section and self.session.section.run
        task = self.bench.runs.task
        if not (self.follow_slider.value and task in (None, _RUN) and run):
            return
        if not (run.kept or run.locked or run.tree or "applied_from" in run.result.parameters):
            own = companions(self.session.require_section(), self.session.study.sections)
            self.run(live=False, sections=self._running_on if task else own)

    def _store(self) -> None:
        with suppress(InputError):  # a field may be half typed, and Run will say what is wrong
            self._stored = self.session.study.settings = self.form.arguments()

    def _list_sections(self) -> None:
        """List the sections. A new one is ticked, and unticks those of another kind of spectra.

        Where sections come with their regions, the page is set as it was for the active ones.
        """
        kinds = {s: (s.cube.axis_kind, s.cube.axis_unit) for s in self.session.study if s.cube}
        new = [section for section in kinds if section not in self._listed]
        self._listed = set(kinds)
        self.sections.set_entries({section: section.name for section in kinds})
        if any(section.run for section in new):
            lead = self.session.require_section()
            self.sections.tick(companions(lead, list(kinds)))
            if lead.result is not None:
                self.batch_correction.value = lead.result.parameters.get("batch_correction", True)
        elif new:
            self.sections.tick([s for s in self.sections.ticked() if kinds[s] == kinds[new[-1]]])

    def _name_the_button(self) -> None:
        ticked = self.sections.ticked() if self.sections.count() > 1 else []
        what = f"{len(ticked)} sections together" if len(ticked) > 1 else "the ticked section"
        painted = any(section.hints is not None for section in ticked or self.session.study)
        guided = painted and self._takes_strokes()
        text = f"Run on {what}" if ticked else "Run"
        self.run_button.text = f"{text}, with strokes" if guided else text

    def _detect(self) -> None:
        sections = self._ticked()

        def done(_: None) -> None:
            active = self.session.section
            self.session.show("Mask", section=active if active in sections else sections[0])
            masked = sum(np.count_nonzero(np.asarray(section.mask)) for section in sections)
            share = masked / sum(section.require_cube().n_pixels for section in sections)
            where = f" of {len(sections)} sections" if len(sections) > 1 else ""
            self.bench.say(
                f"The {self.session.words.specimen} covers {share:.0%} of the measured pixels"
                f"{where}. Mend the mask with the brush and the eraser if need be, then press Run."
            )

        if not sections:
            raise InputError("Tick the sections to mask.")
        call = self.bench.call("detect_tissue", sections if len(sections) > 1 else sections[0])
        self.bench.perform("Finding the mask", call, done, long=True, on=sections)

    def _apply(self) -> None:
        section = self.session.require_section()
        if path := dialogs.ask_to_open_one("Apply a saved result", "Results (*.onmf)"):
            leave = self.leave_unlike.value or None
            call = self.bench.call(
                "apply_result", path, section, leave_unlike=leave, **self._correction()
            ).named("result")
            self.bench.perform(
                "Applying the result",
                call,
                lambda result: self._show([section], [result]),
                long=True,
                on=[section],
            )

    def _save_settings(self) -> None:
        arguments, recipe = self.form.arguments(), self.session.study.recipe
        if path := self.bench.ask_to_save("Save settings", "settings", ".json"):
            save_settings(path, arguments | ({} if recipe == Recipe() else {"recipe": recipe}))
            self.session.last_call = (self.bench.call("segment", **arguments, recipe=recipe),)
            self.bench.say(f"Saved {path.name}. It holds the preprocessing, but no mask.")
