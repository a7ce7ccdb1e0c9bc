"""The images that a view needs, worked out from the study when that view is shown."""

from typing import Any

import numpy as np

from napari_onmf.core.errors import InputError
from napari_onmf.gui.bench import Bench, Derived, Page
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.captions import ION_COLORS
from napari_onmf.gui.canvas.channel import contrast_limits
from napari_onmf.study.ions import Ion
from napari_onmf.study.section import Section
from napari_onmf.study.study import Study


class ViewImages(Page):
    """Keeps the layers of ions, uncertainty and memberships up to date. It has no controls."""

    def __init__(self, bench: Bench) -> None:
        super().__init__(bench)
        self.ions = Derived(bench, "Reading the image", shown=True)
        self.ions.ready.connect(bench.guarded(self._show_ions))
        self._shown: tuple[Ion, ...] = ()
        self._made: dict[str, list[Any]] = {}

    def refresh(self) -> None:
        session, display = self.session, self.session.display
        study, ions, normalized = session.study, display.ions, display.normalized
        sections = [section for section in study if section.cube is not None]
        inputs: list[Any] = [display.clicks, ions, normalized]
        for section in sections if ions else ():
            recipe = section.result.recipe if section.result else study.recipe
            inputs += [section.require_cube().source, normalized and recipe]
        if not ions:
            self._shown = ()
            self.ions.want()
            session.set_extras("ion", {})
        else:
            self.ions.want(tuple(inputs), lambda: _read(study, sections, ions, normalized))
        self._follow("Uncertainty", "uncertainty", _uncertainty_layers)
        self._follow("Components", "membership", layers.membership_layers)

    def _follow(self, view: str, role: str, describe: Any) -> None:
        session = self.session
        wanted = session.display.view == view
        results = {
            section: section.result for section in session.study if wanted and section.result
        }
        if [*results.values()] != self._made.get(role, []):
            self._made[role] = [*results.values()]
            session.set_extras(role, {section: describe(r) for section, r in results.items()})

    def _show_ions(self) -> None:
        session, display = self.session, self.session.display
        if self.ions.value is None:
            problem = self.ions.problem
            session.show(ions=self._shown)
            raise InputError(problem)
        described, notes = self.ions.value
        self._shown = display.ions
        with session.changing():
            session.set_extras("ion", described)
            if display.view == "Ions":
                session.show("Ions")
        if notes:
            self.bench.say(" ".join(notes))


def _read(
    study: Study, sections: list[Section], ions: tuple[Ion, ...], normalized: bool
) -> tuple[dict[Section, list[layers.LayerData]], list[str]]:
    described: dict[Section, list[layers.LayerData]] = {section: [] for section in sections}
    notes = []
    for place, (ion, colormap) in enumerate(zip(ions, ION_COLORS, strict=False)):
        images, errors = {}, {}
        for section in sections:
            try:
                images[section] = study.ion_image(*ion, section, normalized=normalized)
            except InputError as error:
                errors[section] = error
        if errors and not images:
            raise next(iter(errors.values()))
        notes += [f"'{section.name}' is shown empty. {error}" for section, error in errors.items()]
        if not any(image.any() for image in images.values()):
            notes.append("Nothing was measured there.")
        options = {
            # One contrast for all sections, so that brighter means more.
            "contrast_limits": contrast_limits(
                np.concatenate([x.ravel() for x in images.values()])
            ),
            "colormap": colormap if len(ions) > 1 else "magma",
            "blending": "additive" if place else "translucent",
        }
        for section in sections:
            image = images.get(section, np.zeros(section.shape, np.float32))
            name = ion.title(section.require_cube())
            described[section].append(
                layers.image_layer(image, section.geometry, name=name, **options)
            )
    return described, notes


def _uncertainty_layers(result: Any) -> list[layers.LayerData]:
    image = (1 - result.confidence) * (result.labels > 0)
    options = {"name": "uncertainty", "colormap": "magma", "contrast_limits": (0, 1)}
    return [layers.image_layer(image.astype(np.float32), result.geometry, **options)]
