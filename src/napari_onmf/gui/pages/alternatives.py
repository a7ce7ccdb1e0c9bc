"""The thumbnails of the other maps that fit a cube."""

from collections.abc import Callable, Mapping
from textwrap import fill
from typing import Any

import numpy as np
from napari.utils.colormaps.standardize_color import transform_color
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QHBoxLayout, QSizePolicy, QToolButton, QWidget
from skimage.transform import resize

from napari_onmf.core.results.alternative import Alternative
from napari_onmf.core.results.segmentation import Segmentation
from napari_onmf.gui.bench import Bench, Page
from napari_onmf.gui.controls.gallery import as_icon
from napari_onmf.gui.pages.segment_form import arguments_of
from napari_onmf.study.regions import inherit
from napari_onmf.study.section import Section

_SIZE = 52, 80  # rows and columns
_MOST = 4
_STYLE = (
    "QToolButton { border: 2px solid transparent; border-radius: 3px; font-size: 8pt }"
    "QToolButton:checked { border-color: #2f6fd0 }"
)


class Alternatives(Page):
    """A run's map and its alternatives. They stay while the user goes from one to another.

    Parameters
    ----------
    run : callable
        Given the arguments of a run, and what to call when that is done.
    """

    def __init__(
        self, bench: Bench, run: Callable[[Mapping[str, Any], Callable[[], None]], None]
    ) -> None:
        super().__init__(bench)
        self._run = run
        self._offered: list[Alternative] = []
        self._arguments: dict[str, Any] = {}
        self._reached: list[tuple[Any, int]] = []  # the history of each run, which edits keep
        self.body = QWidget()
        self.body.setStyleSheet(_STYLE)
        line = QHBoxLayout(self.body)
        line.setContentsMargins(0, 0, 0, 0)
        line.setSpacing(0)
        self.buttons = [QToolButton() for _ in range(_MOST)]
        for place, button in enumerate(self.buttons):
            button.setCheckable(True)
            button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
            button.setIconSize(QSize(*_SIZE[::-1]))
            button.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Minimum)
            button.setToolTip("The cube has more than one reading. Click a map to use it.")
            button.clicked.connect(bench.guarded(lambda place=place: self._choose(place)))
            line.addWidget(button, 1)
        self._section: Section | None = None

    def refresh(self) -> None:
        section, result = self.session.section, self.session.result
        if section is None or result is None or section.cube is None:
            self.body.hide()
            return
        if section is not self._section or self._place_of(result) is None:
            self._offer(section, result)
        self.body.setVisible(len(self._offered) > 1)
        for place, button in enumerate(self.buttons):
            button.setChecked(place == self._place_of(result))

    def _place_of(self, result: Segmentation) -> int | None:
        return next((place for known, place in self._reached if known is result.history), None)

    def _offer(self, section: Section, result: Segmentation) -> None:
        self._section, self._reached = section, [(result.history, 0)]
        self._offered = [Alternative("first map", result.labels, {}), *result.alternatives][:_MOST]
        self._arguments = arguments_of(result) | {"recipe": self.session.study.recipe}
        self._draw(section)

    def _draw(self, section: Section) -> None:
        for button in self.buttons:
            button.hide()
        for button, each in zip(self.buttons, self._offered, strict=False):
            if len(self._offered) > 1:
                button.setText(fill(each.title, 12))
                button.setIcon(as_icon(_thumbnail(each.labels, section)))
                button.show()

    def _choose(self, place: int) -> None:
        section = self.session.require_section()
        kept = self._offered, self._arguments, self._reached

        def done() -> None:
            if self.session.section is section and section.result is not None:
                # The study has announced the new result, whose own alternatives were listed.
                self._offered, self._arguments, self._reached = kept
                self._reached.append((section.result.history, place))
                self._draw(section)
                self.refresh()

        if place != self._place_of(section.require_run().result):
            painted = any(each.hints is not None for each in self.session.study)
            unguided = {"guided": False} if painted else {}
            self._run(self._arguments | unguided | self._offered[place].options, done)
        self.refresh()


def _thumbnail(labels: np.ndarray, section: Section) -> np.ndarray:
    """Return a map as RGBA, in the colours that it would get."""
    _, colors = inherit([labels], int(labels.max()), [section.run])
    palette = (255 * transform_color(["transparent", *colors])).astype(np.uint8)
    planes = labels.reshape(-1, *labels.shape[-2:])
    plane = planes[np.count_nonzero(planes, axis=(1, 2)).argmax()]
    extent = np.multiply(plane.shape, (section.geometry.pixel_size or (1, 1))[-2:])
    size = (extent * (_SIZE / extent).min()).round().clip(1).astype(int)
    return palette[resize(plane, size, order=0, preserve_range=True, anti_aliasing=False)]
