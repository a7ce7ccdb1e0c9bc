"""The images that a view needs, worked out from the study when that view is shown."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.modality import kind_of
from napari_onmf.core.vocabulary import Vocabulary, vocabulary
from napari_onmf.gui.bench import Bench, Derived, Page
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.captions import overlay_colors
from napari_onmf.gui.canvas.metadata import DERIVED_KEY
from napari_onmf.gui.canvas.value_layers import see_through, value_layers
from napari_onmf.molecules.feature_lists import Feature
from napari_onmf.molecules.features import Expression
from napari_onmf.spectra.true_color import color_bands, true_color
from napari_onmf.study.features import (
    PREPROCESSED,
    as_image,
    calibration_for,
    describe_choice,
    measure_in,
    settled,
)
from napari_onmf.study.ions import Ion, feature_of
from napari_onmf.study.section import Section
from napari_onmf.study.study import Study

Layers = dict[Section, list[layers.LayerData]]


class _IonImages(NamedTuple):
    layers: Layers
    caption: str
    windows: tuple[Ion, ...]
    notes: list[str]


class ViewImages(Page):
    """Keeps the layers of the overview, of ions and of uncertainty up to date."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.ions = Derived(bench, "Reading the image", shown=True)
        self.overview = Derived(bench, "Colouring the overview", shown=True)
        self.true_color = Derived(bench, "Reading red, green and blue", shown=True)
        self.true_color.ready.connect(self.session.changed)
        self.ions.ready.connect(bench.guarded(self._show_ions))
        self.overview.ready.connect(bench.guarded(self._show_overview))
        bench.runs.ended.connect(self.session.changed)
        self._shown: tuple[Ion | Feature, ...] = ()
        self._overview_on_show: Any = None
        self._colors_on_show: Any = None
        self._picked_on: tuple[Any, Cube] | None = None
        self._uncertain: list[Any] = []

    def refresh(self) -> None:
        sections = [section for section in self.session.study if section.cube is not None]
        self._follow_ions(sections)
        self._follow_overview(sections)
        self._follow_true_color(sections)
        self._follow_uncertainty()

    def _follow_ions(self, sections: list[Section]) -> None:
        session, display, study = self.session, self.session.display, self.session.study
        if not (display.ions and sections):
            self._shown = ()
            self.ions.want()
            display.captions.pop("Ions", None)
            session.set_extras("ion", {})
            return
        active = session.section if session.section in sections else sections[0]
        cube = active.require_cube()
        before, self._picked_on = self._picked_on, ((display.clicks, display.ions), cube)
        if before and before[0] == self._picked_on[0] and _differ_in_unit(before[1], cube):
            session.show(ions=())  # 650 nm is not m/z 650
            return
        features = [feature_of(each, cube) for each in display.ions]
        on_stain, normalization = display.on_stain, study.normalization
        inputs = [display.clicks, display.ions, on_stain, normalization]
        inputs += [normalization == PREPROCESSED and study.recipe, kind_of(cube)]
        inputs += [calibration_for(study, section) for section in sections]
        inputs += [section.require_cube().source for section in sections]
        self.ions.want(tuple(inputs), lambda: _read(study, sections, cube, features, on_stain))

    def _show_ions(self) -> None:
        session, display = self.session, self.session.display
        if (found := self.ions.value) is None:
            problem = self.ions.problem
            # What was on show before may fail too, if it is the normalisation that is at fault.
            session.show(ions=() if self._shown == display.ions else self._shown)
            raise InputError(problem)
        self._shown = display.ions
        with session.changing():
            display.captions["Ions"], display.windows = found.caption, found.windows
            session.set_extras("ion", found.layers)
            if display.view == "Ions":
                session.show("Ions")
        if found.notes:
            self.bench.say(" ".join(found.notes))

    def _follow_overview(self, sections: list[Section]) -> None:
        study, wanted = self.session.study, self.session.display.view == "Overview"
        cubes = {section: section.require_cube() for section in sections}
        own = ((s, cube.source, kind_of(cube), s.mask) for s, cube in cubes.items())
        inputs = study.recipe, *chain.from_iterable(own)
        # A run does the same work first, so the two would only slow each other.
        waits = self.overview.value is None and self.bench.runs.task is not None
        if wanted and sections and not waits:
            self.overview.want(inputs, lambda: _overview_layers(study, sections))
        elif self.overview.value is None or set(self.overview.value) != set(sections):
            self.overview.want()
        self._show_overview()

    def _show_overview(self) -> None:
        session, display = self.session, self.session.display
        wanted = self.overview.value if display.view == "Overview" else None
        if wanted is not self._overview_on_show:
            self._overview_on_show = wanted
            display.captions.pop("Overview", None)
            if wanted:
                display.captions["Overview"] = "like spectra in like colours"
            session.set_extras("overview", wanted or {})
        if display.view == "Overview" and (problem := self.overview.problem):
            session.show("Ions")
            self.bench.say(f"There is no overview. {problem}")

    def _follow_true_color(self, sections: list[Section]) -> None:
        session, found = self.session, self.true_color
        cubes = {s: s.require_cube() for s in sections if color_bands(s.require_cube())}
        if session.display.view == "True colour":
            inputs = tuple(x for s, cube in cubes.items() for x in (s, cube.source, kind_of(cube)))
            found.want(
                inputs,
                lambda: _rgb_layers({s: true_color(c) for s, c in cubes.items()}, "true colour"),
            )
            if found.problem:
                self.bench.say(found.problem)
        elif found.value is None or set(found.value) != set(cubes):
            found.want()
        wanted = found.value if session.display.view == "True colour" else None
        if wanted is not self._colors_on_show:
            self._colors_on_show = wanted
            session.set_extras("true colour", wanted or {})

    def _follow_uncertainty(self) -> None:
        wanted = self.session.display.view == "Uncertainty"
        results = {s: s.result for s in self.session.study if wanted and s.result}
        if [*results.values()] != self._uncertain:
            self._uncertain = [*results.values()]
            images = {s: (1 - r.confidence) * (r.labels > 0) for s, r in results.items()}
            described = (
                value_layers(images, "uncertainty", contrast_limits=(0, 1)) if images else {}
            )
            self.session.set_extras("uncertainty", described)


def _overview_layers(study: Study, sections: list[Section]) -> Layers:
    """Sections share their colours where they could be segmented together."""
    kinds: dict[Any, list[Any]] = {}
    for section in sections:
        cube = section.require_cube()
        kind = section if cube.mask.ndim > 2 else (*kind_of(cube), cube.polarity)
        kinds.setdefault(kind, []).append(section)
    pictures: dict[Section, np.ndarray] = {}
    for alike in kinds.values():
        try:
            pictures |= dict(zip(alike, study.overview(alike), strict=True))
        except InputError:  # they have no channels in common
            pictures |= {section: study.overview([section])[0] for section in alike}
    return _rgb_layers(pictures, "overview")


def _rgb_layers(pictures: dict[Section, np.ndarray], name: str) -> Layers:
    options = {"name": name, "rgb": True}
    return {
        section: [
            ((255 * p).astype(np.uint8), options | {"metadata": {DERIVED_KEY: True}}, "image")
        ]
        for section, p in pictures.items()
    }


def _read(
    study: Study, sections: list[Section], active: Cube, features: list[Feature], on_stain: bool
) -> _IonImages:
    described: Layers = {section: [] for section in sections}
    notes, captions, windows = [], list[str](), list[Ion]()
    colors = overlay_colors(active, len(features))
    for feature, color in zip(settled(study, features)[0], colors, strict=False):
        images, expression, lacking = _images(study, sections, active, feature)
        notes += lacking
        if expression.window is not None:
            images = {section: np.nan_to_num(image) for section, image in images.items()}
        if not any(np.nan_to_num(image).any() for image in images.values()):
            notes.append("Nothing was measured there.")
        colormap: Any = color if len(features) > 1 else "viridis" if on_stain else "magma"
        blending = "additive" if captions and not on_stain else "translucent"
        colormap = see_through(colormap) if on_stain else colormap
        for section, own in value_layers(
            images, feature.title, colormap, blending=blending
        ).items():
            described[section] += own
        caption = _caption(study, feature, expression, vocabulary(active.modality))
        captions.append(f"{color}: {caption}" if len(features) > 1 else caption)
        windows += [Ion(t.window.position, t.tolerance) for t in expression.terms if t.window]
    return _IonImages(described, "\n".join(captions), tuple(windows), notes)


def _images(
    study: Study, sections: list[Section], active: Cube, feature: Feature
) -> tuple[dict[Section, np.ndarray], Expression, list[str]]:
    """Return a feature's images, its meaning, and a note on each section that lacks it."""
    images, expressions, errors = {}, [], {}
    for section in sections:
        try:
            if _differ_in_unit(active, section.require_cube()):
                raise InputError("Its axis is in another unit.")
            measured = measure_in(study, section, [feature], strict=True)
        except InputError as error:
            images[section], errors[section] = np.full(section.shape, np.nan), error
        else:
            images[section] = as_image(section, measured.values(0))
            expressions += [each for each in measured.expressions if each]
    if not expressions:
        raise next(iter(errors.values()))
    return images, expressions[0], [f"'{s.name}' is shown empty. {e}" for s, e in errors.items()]


def _differ_in_unit(first: Cube, second: Cube) -> bool:
    """Return whether a position on one axis means something else on the other."""
    units = {(cube.axis_kind, cube.axis_unit) for cube in (first, second)} - {("channel", "")}
    return len(units) > 1


def _caption(study: Study, feature: Feature, expression: Expression, words: Vocabulary) -> str:
    """Name the feature, the ions that its names were taken for, and what it is divided by."""
    caption = feature.title
    if any(term.diagnostics for term in expression.terms):
        places = [f"{term.window.position:.4f}" for term in expression.terms if term.window]
        gap = ", " if len(expression.terms) == 1 else "\n"
        caption = f"{feature.query}{gap}m/z {' and '.join(places)}"
    if expression.window is not None and study.normalization != "none":
        caption += f" ({describe_choice(study.normalization, words)})"
    return caption
