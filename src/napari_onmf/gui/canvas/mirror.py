"""The one class that keeps napari's layers in step with a study, in both directions."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from napari.layers import Image, Layer
from napari.viewer import Viewer

from napari_onmf.gui.call import Call
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.canvas.channel import OPENING_KEY, show_channel
from napari_onmf.gui.canvas.drawn import DrawingPart, LandmarksPart
from napari_onmf.gui.canvas.layers import LayerData
from napari_onmf.gui.canvas.painted import CutOut, MaskPart, Painted, RegionsPart, TruthPart
from napari_onmf.gui.canvas.parts import (
    CubePart,
    Extra,
    KeptImage,
    Names,
    Part,
    StainPart,
    section_titles,
)
from napari_onmf.gui.canvas.stained import Outlines, WarpedStain
from napari_onmf.gui.canvas.strokes import StrokesPart
from napari_onmf.gui.canvas.views import (
    APART,
    Display,
    Look,
    has_hairlines,
    is_cut_out,
    look_of,
    shown_warp,
)
from napari_onmf.study.layout import bounds, grid_bounds, overlap
from napari_onmf.study.section import Section
from napari_onmf.study.study import Study

Slot: TypeAlias = tuple[Section, type[Part], str]

# From the bottom of a section's layers to the top.
_ORDER = (
    "names", "cube", "stain", "warped stain", "true colour", "overview", "quality", "kept image",
    "ion", "membership", "uncertainty", "mask", "truth", "earlier regions", "regions", "outlines",
    "cut-out", "preview", "disagreement", "strokes", "grid drawing", "stain drawing", "landmarks",
)  # fmt: skip
_MAPS = ("regions", "outlines", "cut-out")


class Mirror:
    """Gives each part of each section a layer. `write` and `read` carry changes over.

    Attributes
    ----------
    extras : dict
        Layers that are worked out from the study, by section and role, such as ``"ion"``.
    labelled : bool
        Whether several sections get their names written above them.
    """

    def __init__(self, viewer: Viewer, study: Study, display: Display) -> None:
        self.viewer, self.study, self.display = viewer, study, display
        self.parts: list[Part] = []
        self.extras: dict[tuple[Section, str], list[LayerData]] = {}
        self.labelled = False
        self._framed, self._camera = np.zeros((2, 2)), [0.0] * 3

    def layer_of(self, section: Section | None, role: str) -> Any:
        """Return the layer of a section that has this role, or None."""
        found = (part for part in self._open() if (part.section, part.role) == (section, role))
        return next((part.layer for part in found), None)

    def part_of(self, layer: Layer | None) -> Part | None:
        """Return the part that a layer shows, or None for one of the user's own."""
        return next((part for part in self.parts if part.layer is layer), None)

    def strangers(self) -> list[Layer]:
        """Return the layers that are not part of the study."""
        return [layer for layer in self.viewer.layers if self.part_of(layer) is None]

    def bind(self, layer: Layer, slot: Slot, borrowed: bool = False) -> None:
        """Let a layer that exists already show a part that the study has just been given."""
        for old in [part for part in self.parts if _slot(part) == slot]:
            self._drop(old)
        part = self._new_part(slot)
        part.attach(layer, self._wanted()[slot])
        part.borrowed = borrowed
        self._settle(part)

    def reopen(self, section: Section) -> None:
        """Let the next `write` bring back a cube whose layer was deleted."""
        self.parts = [p for p in self.parts if p.section is not section or p in self._open()]

    def write(self, insist: bool = False) -> None:
        """Make the layers show the study. With ``insist``, also undo what the user hid or moved."""
        wanted, active = self._wanted(), self.viewer.layers.selection.active
        for part in [part for part in self.parts if _slot(part) not in wanted]:
            self._drop(part)
        known = {_slot(part): part for part in self.parts}
        for slot, value in wanted.items():
            part = known.get(slot) or self._new_part(slot)
            if part.layer is not None and part.layer not in self.viewer.layers:
                continue
            if part.layer is None or not part.write(value):
                self._drop(part)
                part = self._new_part(slot)
                part.attach(layers.add_layer(self.viewer, part.describe(value)), value)
                part.write(value)
            self._settle(part)
        self._dress(insist)
        self._stack()
        was = self.part_of(active)
        moved_on = isinstance(was, StrokesPart) and was.section is not self.display.section
        self._select(None if insist or moved_on else active)
        for strokes in (part for part in self._open() if isinstance(part, StrokesPart)):
            strokes.hand_brush(insist)
        self.frame()
        self.follow_zoom()

    def read(self) -> Call | None:
        """Take what the user did to the layers into the study. Return its call, if it has one."""
        wanted, call = self._wanted(), None
        current = [part for part in self.parts if _slot(part) in wanted]
        for part in current:
            if part.layer in self.viewer.layers or isinstance(part, Painted):  # for Undo's sake
                if part.was_renamed():
                    self._hand_over(part) if isinstance(part, Extra) else part.rename(
                        part.layer.name
                    )
                call = part.read() or call
        gone = [part for part in current if part.layer not in self.viewer.layers]
        for part in gone:
            if isinstance(part, Extra):
                self.extras.pop((part.section, part.role), None)
        lasting = [
            p
            for p in self._open()
            if not isinstance(p, Extra | Names | CutOut | WarpedStain | Outlines)
        ]
        ended = {p.section for p in gone if isinstance(p, CubePart) and not p.section.has_work}
        ended |= {part.section for part in gone} - {part.section for part in lasting}
        gone = [part for part in gone if not isinstance(part, CubePart | Names | Extra)]
        if gone or ended:
            with self.study.step("delete layers"):
                for part in gone:
                    part.remove()
                    self.parts.remove(part)
                for section in ended:
                    self.study.remove_section(section)
        return call

    def frame(self, insist: bool = False) -> None:
        """Fit the camera to what is shown, if that covers another area than before."""
        shown = [part.layer for part in self._open() if self._is_framing(part)]
        if shown := [layer for layer in shown if layer.visible]:
            area = self.viewer.layers.get_extent(shown).world[:, -2:]
            if insist or np.abs(area - self._framed).max() > 0.1 * np.ptp(area, axis=0).max():
                self.viewer.fit_to_view(layers=shown)
                self._framed, self._camera = area, self._camera_now()

    def follow_zoom(self) -> None:
        """Keep outlines as thin on the screen as they were."""
        for part in self._open():
            if isinstance(part, Outlines):
                part.follow_zoom(self.viewer.scene.camera.zoom)

    def _is_framing(self, part: Part) -> bool:
        """Return whether the camera takes a part in. A slide may be far larger than its section."""
        apart = (self.display.view, self.display.style) == ("Stain", APART)
        if part.role == "stain":
            return apart or part.section.alignment is None
        return part.role in ("cube", "regions")

    def is_framed(self) -> bool:
        """Return whether the camera is where `frame` left it, and not where the user has put it."""
        return bool(np.allclose(self._camera, self._camera_now(), rtol=0.01))

    def _camera_now(self) -> list[float]:
        camera = self.viewer.scene.camera
        return [camera.zoom, *camera.center[-2:]]

    def uncover(self) -> None:
        """Put the user's own images below ours, where they would hide what an action has made."""
        stack = self.viewer.layers
        covering = [x for x in self.strangers() if isinstance(x, Image) and x.visible]
        for layer in covering if self.parts else ():
            stack.move(stack.index(layer), 0)

    def _wanted(self) -> dict[Slot, Any]:
        with self.study.lock:
            return {
                (section, kind, key): value
                for section in self.study.sections
                for kind, key, value in self._parts_of(section)
                if value is not None
            }

    def _parts_of(self, section: Section) -> Iterator[tuple[type[Part], str, Any]]:
        display, sections = self.display, self.study.sections
        yield CubePart, "", section.cube and section.cube.source
        yield StainPart, "", section.stain
        yield WarpedStain, "", shown_warp(section, display)
        yield MaskPart, "", section.mask
        yield TruthPart, "", section.truth
        yield LandmarksPart, "", section.landmarks
        yield from ((KeptImage, name, image) for name, image in section.images.items())
        yield from ((RegionsPart, run.key, run) for run in section.runs)
        yield from ((DrawingPart, drawing.key, drawing) for drawing in section.drawings)
        if section.hints is not None or (display.brush and section.cube):
            yield StrokesPart, "", section
        if section.run and is_cut_out(section, display):
            yield CutOut, section.run.key, section.run
        if has_hairlines(section, display):
            yield Outlines, "", section.run
        for (owner, role), described in self.extras.items():
            if owner is section:
                yield from ((Extra, f"{role}/{k}", each) for k, each in enumerate(described))
        if self.labelled and section in sections[1:2]:
            marked = section_titles(sections, display.section)
            yield Names, "", [(name, *grid_bounds(s)[0].tolist()) for s, name in marked.items()]

    def _new_part(self, slot: Slot) -> Part:
        section, kind, key = slot
        self.parts.append(part := kind(self.study, self.display, section, key))
        if kind is Extra:
            part.role = key.partition("/")[0]
        return part

    def _settle(self, part: Part) -> None:
        part.follow_study()
        channel = part.layer.metadata.pop(OPENING_KEY, None)
        if channel is not None and part.section is self.study.sections[0]:
            show_channel(self.viewer, part.layer, channel)

    def _drop(self, part: Part) -> None:
        self.parts.remove(part)
        if part.layer is not None and part.layer in self.viewer.layers and not part.borrowed:
            self.viewer.layers.remove(part.layer)

    def _open(self) -> list[Part]:
        return [p for p in self.parts if p.layer is not None and p.layer in self.viewer.layers]

    def _hand_over(self, part: Part) -> None:
        """Leave a layer that the user has renamed to them. An ion image stays in the study."""
        self.parts.remove(part)
        section, layer = part.section, part.layer
        others = self.extras.get((section, part.role), [])
        self.extras[section, part.role] = [each for each in others if each is not part.shown]
        if part.role == "ion":
            images = {**section.images, layer.name: np.array(layer.data)}
            self.study.update(section, "keep an image", images=images)
            self.bind(layer, (section, KeptImage, layer.name))
            self.parts[-1].look = Look(False)  # it stays in sight until the next action

    def _dress(self, insist: bool) -> None:
        alone = self.display.shows_stain and self._stains_collide()
        for part in self._open():
            look = look_of(part.role, part.section, self.display)
            # A preview may cover less than the map that it stands in for.
            replaced = (part.section, "preview") in self.extras and part.role in _MAPS
            elsewhere = part.section is not self.display.section or part.role == "names"
            if replaced or (alone and elsewhere):
                look = Look(False)
            for place, (name, value) in enumerate(look._asdict().items()):
                asked = part.look is None or value != part.look[place]
                asked |= insist and name == "visible"
                if asked and value is not None and getattr(part.layer, name) != value:
                    setattr(part.layer, name, value)
            part.look = look

    def _stains_collide(self) -> bool:
        """Return whether a stain reaches under another section, whose regions would mislead."""
        stains = [part for part in self._open() if part.role == "stain"]
        return any(
            overlap(bounds(part.shown.shape, part.transform()["affine"]), grid_bounds(other))
            for part in stains
            for other in self.study.sections
            if other is not part.section
        )

    def _stack(self) -> None:
        """Order each section's layers among the places that they have."""
        stack = self.viewer.layers
        for section in self.study.sections:
            own = [part for part in self._open() if part.section is section]
            own.sort(key=lambda p: (_ORDER.index(p.role), p.key if p.role == "ion" else 0))
            for lower, upper in zip(own[-2::-1], own[::-1], strict=False):
                if stack.index(lower.layer) > stack.index(upper.layer):
                    stack.move(stack.index(lower.layer), stack.index(upper.layer))

    def _select(self, before: Layer | None) -> None:
        """Keep the user's choice of layer, or else choose the one that the view is about."""
        stack = self.viewer.layers
        if before is None or before not in stack:
            first = {"Ions": ["ion", "cube"], "Truth": ["truth"], "Mask": ["mask"]}
            first |= {"Overview": ["cube"], "True colour": ["cube"], "Quality": ["quality", "cube"]}
            roles = first.get(
                self.display.view, ["landmarks", "cut-out", "regions", "stain", "cube"]
            )
            roles = ["strokes"] if self.display.brush else roles
            found = (self.layer_of(self.display.section, role) for role in roles)
            before = next((x for x in found if x is not None and x.visible), None)
        if before is not None and stack.selection.active is not before:
            stack.selection.active = before


def _slot(part: Part) -> Slot:
    return part.section, type(part), part.key
