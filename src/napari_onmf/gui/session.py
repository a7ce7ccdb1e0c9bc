"""A viewer's study, what the viewer shows of it, and the public ways to reach both."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer
from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtWidgets import QApplication, QMainWindow, QOpenGLWidget

from napari_onmf.core.convert import CUBE_KEY, layer_to_world
from napari_onmf.core.modality import may_hold_masses
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.core.vocabulary import Vocabulary, vocabulary
from napari_onmf.gui.call import Call, study_call
from napari_onmf.gui.canvas import adoption, layers
from napari_onmf.gui.canvas.captions import Captions
from napari_onmf.gui.canvas.channel import (
    follow_contrast,
    share_contrast,
    shown_channel,
    slicing_at_once,
)
from napari_onmf.gui.canvas.metadata import OPENED_KEY, holds_spectra, is_picture
from napari_onmf.gui.canvas.mirror import Mirror
from napari_onmf.gui.canvas.views import MOST_IONS, Display, is_available
from napari_onmf.gui.worker import Delay, notify
from napari_onmf.molecules.feature_lists import Feature
from napari_onmf.study.features import choice_for
from napari_onmf.study.hints import region_styles
from napari_onmf.study.ions import Ion
from napari_onmf.study.layout import pixel_at
from napari_onmf.study.recovery import Autosave
from napari_onmf.study.regions import inherit
from napari_onmf.study.section import Section
from napari_onmf.study.study import Study

# napari's undo announces itself only by set_data.
_EDITS = (
    "data", "set_data", "paint", "name", "features", "edge_color", "face_color", "scale",
    "translate", "rotate", "shear", "affine", "units",
)  # fmt: skip
_QUIET_MILLISECONDS = 120
_LIFTED_MILLISECONDS = 10  # the user is waiting for the map to follow

_sessions: WeakValueDictionary[int, "Session"] = WeakValueDictionary()


class Session(QObject):
    """One for each viewer. The pages read and change its ``study``, and `show` what they made.

    Attributes
    ----------
    last_call : tuple of Call
        What repeats the user's last action.
    autosave : Autosave
        Keeps a copy of unsaved work, for as long as the window lives.
    workbench : object
        The viewer's workbench, once it has been opened.
    """

    changed = Signal()
    """Emitted in the GUI thread when the study, the display or the list of layers has changed."""
    _study_changed = Signal()  # brings a worker's change to the GUI thread
    _autosave_failed = Signal(str)

    def __init__(self, viewer: Viewer) -> None:
        # A bare ViewerModel has no window.
        self.window: QMainWindow | None = getattr(viewer, "window", None) and (
            viewer.window.main_menu.window()
        )
        super().__init__(self.window)  # type: ignore[arg-type]
        self.viewer, self.last_call = viewer, tuple[Call, ...]()
        self.workbench: Any = None
        self.mirror = Mirror(viewer, Study(), Display())
        self._captions, self._busy, self._insist = Captions(viewer), False, False
        self._channel: float | None = None
        self._lifted = False
        self._quiet = Delay(self, _QUIET_MILLISECONDS, self._on_quiet)
        self._study_changed.connect(self.flush)
        self.study.changed.connect(self._announce)
        self.autosave = Autosave(lambda: self.study, self._autosave_failed.emit)
        self._autosave_failed.connect(self._notify)
        if self.window is not None:
            self.autosave.start()
            self.window.destroyed.connect(self.autosave.stop)
        # The viewer holds this closure, and so the session, for as long as it lives itself.
        viewer.layers.events.inserted.connect(lambda e: self._on_inserted(e.value), position="last")
        viewer.layers.events.removed.connect(self._poke)
        viewer.layers.selection.events.active.connect(self._on_layer_chosen)
        viewer.dims.events.point.connect(self._on_slider)
        self._zoomed = Delay(self, _QUIET_MILLISECONDS, lambda: self.mirror.follow_zoom())
        viewer.scene.camera.events.zoom.connect(self._on_zoom)
        if self.window is not None and (canvas := self.window.findChild(QOpenGLWidget)):
            # napari 0.9 sends its pending drawing commands as a layer is removed, to whichever
            # context is current. With Mesa, that can crash the next frame.
            viewer.layers.events.removing.connect(lambda event: canvas.makeCurrent())
        for layer in list(viewer.layers):
            self._on_inserted(layer)

    @classmethod
    def of(cls, viewer: Viewer) -> "Session":
        """Return a viewer's session, which is made on first use."""
        # napari hands plugins a proxy, through which a layer is never identical to itself.
        viewer = getattr(viewer, "__wrapped__", viewer)
        session = _sessions.get(id(viewer))
        if session is None:
            session = _sessions[id(viewer)] = cls(viewer)
        return session

    @property
    def study(self) -> Study:
        """The study that the viewer shows."""
        return self.mirror.study

    @property
    def display(self) -> Display:
        """What it shows of it."""
        return self.mirror.display

    @property
    def section(self) -> Section | None:
        """The active section. None only while the study is empty."""
        return self.display.section

    @property
    def result(self) -> Segmentation | None:
        """Its regions."""
        return self.section.result if self.section else None

    @property
    def words(self) -> Vocabulary:
        """The words of its modality."""
        cube = self.section.cube if self.section else None
        return vocabulary(cube.modality) if cube else vocabulary()

    @property
    def has_masses(self) -> bool:
        """Whether the controls that are made for mass spectra can apply to it."""
        return bool(self.section and self.section.cube and may_hold_masses(self.section.cube))

    @property
    def attended(self) -> bool:
        """Whether the workbench is in the window, and with it the view switch."""
        return self.workbench is not None and self.workbench.parent() is not None

    def require_section(self) -> Section:
        """Return the active section, or raise `InputError` with what to do."""
        return self.study[self.section]

    def set_study(self, study: Study) -> None:
        """Show another study, as it was last shown."""
        with self.changing():
            self.study.changed.disconnect(self._announce)
            self.mirror.study = Study()
            self.mirror.write()
            self.mirror = Mirror(self.viewer, study, Display.of(study))
            study.changed.connect(self._announce)

    def show(self, view: str | None = None, **changes: Any) -> None:
        """Change the display. Naming a view also brings its layers back into sight."""
        with self.changing():
            if changes.get("section", self.section) is not self.section:
                changes.setdefault("selected", ())
            vars(self.display).update(changes, view=view or self.display.view)
            if view is not None:
                self._insist = True
                self.set_extras("preview", {})  # it would cover what is asked for

    def show_ion(self, ion: Ion | Feature, add: bool = False, normalized: bool = False) -> None:
        """Show an image, in the place of the others, or with ``add`` in another colour beside them.

        A marker asks to be ``normalized`` as it was found. That becomes the study's normalisation
        only while the user has chosen none, and no quantities depend on it.
        """
        display, section, study = self.display, self.require_section(), self.study
        others = [other for other in display.ions if other != ion and add]
        display.clicks += 1
        with self.changing():
            if normalized and not study.choices.keys() & {"normalization", "features"}:
                recipe = section.result.recipe if section.result else study.recipe
                study.set_choices(None, normalization=choice_for(recipe))
            self.show("Ions", ions=(*others, ion)[-MOST_IONS:])
        query = ion.query if isinstance(ion, Feature) else Feature.at(*ion).query
        self.last_call = (study_call(study, "feature_image", query, section).named("image"),)

    def ions_on_show(self) -> list[Ion]:
        """Return the windows that the Ions view has: those of its features, or the slider's."""
        if any(isinstance(each, Feature) for each in self.display.ions):
            return list(self.display.windows)
        ions = [each for each in self.display.ions if isinstance(each, Ion)]
        layer = self.mirror.layer_of(self.section, "cube")
        channel = None if layer is None else shown_channel(self.viewer, layer)
        if not ions and channel is not None:
            ions = [Ion(float(layer.metadata[CUBE_KEY].shown.axis[channel]))]
        return ions

    def regions_view(self) -> str:
        """Return the view in which to show new regions: on the stain if the user is looking so."""
        on_stain = self.display.view == "Stain" and self.require_section().alignment is not None
        return "Stain" if on_stain else "Regions"

    def preview(self, section: Section, labels: np.ndarray) -> None:
        """Show labels that are no result yet, in the colours that they would get."""
        _, colors = inherit([labels], int(labels.max()), [section.run])
        options = {"colormap": layers.label_colors(dict(enumerate(colors, 1))), "opacity": 1}
        described = layers.labels_layer(labels, section.geometry, name="preview", **options)
        self.set_extras("preview", {section: [described]})

    def choose_by_click(self, viewer: Viewer, event: Any) -> Iterator[None]:
        """Make a section active when it is clicked on the canvas."""
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        panning = str(getattr(viewer.layers.selection.active, "mode", "pan_zoom")) == "pan_zoom"
        for section in self.study if panning and np.abs(event.pos - start).max() < 4 else ():
            if section is not self.section and pixel_at(
                event.position, section.shape, section.geometry
            ):
                self.show(self.display.view, section=section)

    def set_extras(self, role: str, described: dict[Section, list[layers.LayerData]]) -> None:
        """Show layers that are worked out from the study, in the place of the last of this role."""
        extras = self.mirror.extras
        if described or any(key[1] == role for key in extras):
            with self.changing():
                for key in [key for key in extras if key[1] == role]:
                    del extras[key]
                extras.update({(section, role): each for section, each in described.items()})

    def flush(self) -> None:
        """Take every edit of the layers into the study now, and not only once they rest."""
        with self.changing():
            pass

    @contextmanager
    def changing(self) -> Iterator[None]:
        """Read the layers before the block, and bring everything in step after it."""
        if self._busy:
            yield
            return
        self._busy = True
        try:
            with slicing_at_once(self.viewer):
                self._quiet.stop()
                adoption.adopt_shapes(self.mirror)
                if (call := self.mirror.read()) is not None:
                    self.last_call = (call,)
                try:
                    yield
                finally:
                    self._write()
        finally:
            self._busy = False
        if self._wants_workbench():
            self.open_workbench()
        self.changed.emit()

    def catch_up(self) -> None:
        """Flush if an edit is waiting, as before an action."""
        if self._quiet.isActive():
            self.flush()

    def open_workbench(self) -> None:
        """Dock the workbench, unless it is in sight."""
        if self.window is not None and not (self.attended and self.workbench.parent().isVisible()):
            self.viewer.window.add_plugin_dock_widget("napari-onmf", "Workbench")[0].show()

    def adopt_strangers(self) -> None:
        """Take a plain Image layer as the cube or the stain, where the workbench has none."""
        for layer in reversed(self.mirror.strangers()):
            if self.section is None and holds_spectra(layer) and not layer.rgb:
                self.last_call = (adoption.adopt_cube(self.mirror, layer),)
        for layer in reversed(self.mirror.strangers()):
            wanted = self.section and self.section.stain is None and is_picture(layer) and layer.rgb
            if wanted and np.allclose(layer_to_world(layer, [0, 1]), np.eye(3)):
                adoption.adopt(self.mirror, layer, self.require_section(), "stain")

    def _write(self) -> None:
        display, sections = self.display, self.study.sections
        if display.section not in sections:
            display.section, display.selected = sections[-1] if sections else None, ()
        if not sections:
            display.ions = ()
        if not any(is_available(display.view, section) for section in sections):
            display.view = "Regions" if is_available("Regions", display.section) else "Ions"
        count = self.result.n_clusters if self.result else 0
        display.selected = tuple(k for k in display.selected if 1 <= k <= count)
        if display.brush:
            paintable = display.section and display.section.cube and self.attended
            styles = region_styles(self.require_section(), sections) if paintable else []
            display.brush *= display.brush <= len(styles)
        self.study.view = display.to_dict()
        self.mirror.labelled = self.attended
        insist, self._insist = self._insist, False
        self.mirror.write(insist)
        if insist:
            self.mirror.uncover()
        self._channel = self._slider_position()
        self._follow_channel()

    def _wants_workbench(self) -> bool:
        return sum(layer.metadata.pop(OPENED_KEY, False) for layer in self.viewer.layers) > 0

    def _notify(self, text: str) -> None:
        notify(text)

    def _announce(self) -> None:
        self._study_changed.emit()

    def _on_inserted(self, layer: Layer) -> None:
        for name in _EDITS:
            if name in layer.events.emitters:
                layer.events[name].connect(self._poke)
        layer.events.visible.connect(self._follow_channel)
        if CUBE_KEY in layer.metadata:  # its slice may arrive from another thread
            layer.events.set_data.connect(self._follow_channel)
        if self._busy:
            return
        # napari is still adding the layer, so the others are left as they are for the moment.
        self._busy = True
        try:
            self.mirror.read()
            if (call := adoption.adopt_marked(self.mirror, layer)) is not None:
                self.last_call = (call,)
            is_opened = CUBE_KEY in layer.metadata and layer.metadata.get(OPENED_KEY)
            if is_opened and not any(section.runs for section in self.study):
                self.display.view = "Overview"
            if self.attended:
                self.adopt_strangers()
            self._insist |= self.mirror.part_of(layer) is not None
            self._channel = None
            self._follow_channel()
        finally:
            self._busy = False
        self._poke()

    def _poke(self, event: Any = None) -> None:
        redrawn = event is not None and event.type == "set_data"
        if redrawn and not hasattr(event.source, "brush_size"):
            return
        if not self._busy and self.window is not None:
            lifted = event is not None and event.type == "paint" and self.display.brush
            self._lifted = bool(lifted) or (self._lifted and self._quiet.isActive())
            self._quiet.start(_LIFTED_MILLISECONDS if self._lifted else _QUIET_MILLISECONDS)

    def _on_quiet(self) -> None:
        if QApplication.mouseButtons() != Qt.MouseButton.NoButton:  # a stroke is one step to undo
            self._quiet.start()
        else:
            self.flush()

    def _on_layer_chosen(self, event: Any) -> None:
        part = self.mirror.part_of(event.value)
        if not self._busy and part is not None and part.section is not self.section:
            self.display.section, self.display.selected = part.section, ()
            self._poke()

    def _on_zoom(self, event: Any = None) -> None:
        if self.window is not None and not self._busy and self.display.view in ("Stain", "Ions"):
            self._zoomed.start()

    def _on_slider(self, event: Any) -> None:
        if self._busy:
            return
        before, self._channel = self._channel, self._slider_position()
        moved = None not in (before, self._channel) and before != self._channel
        covered = self.display.view != "Ions" or self.display.ions or self.mirror.extras
        if moved and self.attended and covered:
            self.show("Ions", ions=())
        self._follow_channel()

    def _slider_position(self) -> float | None:
        cubes = [layer for layer in self.viewer.layers if CUBE_KEY in layer.metadata]
        point = self.viewer.dims.point
        return point[-cubes[0].ndim] if cubes and len(point) >= cubes[0].ndim else None

    def _follow_channel(self, event: Any = None) -> None:
        if self._busy and event is not None:
            return
        for layer in self.viewer.layers:
            follow_contrast(self.viewer, layer)
        share_contrast(self.viewer)
        self._captions.write(self.mirror)
