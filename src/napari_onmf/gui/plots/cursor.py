"""The spectra of the pixel under the cursor."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QWidget

from napari_onmf.core.cube import Cube
from napari_onmf.core.geometry import Geometry
from napari_onmf.gui.bench import Bench
from napari_onmf.gui.worker import Delay, Runner
from napari_onmf.study.layout import pixel_at

Pixel = tuple[int, ...]

_INTERVAL_MILLISECONDS = 30


class CursorReader(QObject):
    """Reads one pixel from each of some cubes on a grid, in a worker, as the cursor moves.

    ``show`` is given the pixel and its spectra, or None as the cursor leaves the measured ones.
    """

    def __init__(
        self, bench: Bench, owner: QWidget, show: Callable[[Pixel | None, list[np.ndarray]], None]
    ) -> None:
        super().__init__(owner)  # type: ignore[arg-type]
        self._viewer, self._owner, self._show = bench.viewer, owner, show
        # A runner of its own, unseen, so that hovering neither cancels nor flickers.
        self._runner = Runner(bench.viewer, owner, shown=False)
        self._runner.failed.connect(bench.fail)
        self._timer = Delay(self, _INTERVAL_MILLISECONDS, self._read)
        bench.viewer.cursor.events.position.connect(self._on_moved)
        self.follow(None)

    def follow(self, geometry: Geometry | None, *cubes: Cube) -> None:
        """Read from these cubes, which lie there, from now on. With none, stop."""
        self._runner.cancel()
        self._geometry, self._cubes = geometry or Geometry(), cubes
        self._pixel: Pixel | None = None

    def _on_moved(self, *_: Any) -> None:
        if self._cubes and not self._timer.isActive() and self._owner.isVisible():
            self._timer.start()

    def _read(self) -> None:
        if self._runner.busy:
            self._timer.start()
            return
        if not (cubes := self._cubes):
            return
        pixel = pixel_at(self._viewer.cursor.position, cubes[0].mask.shape, self._geometry)
        pixel = pixel if pixel is not None and cubes[0].mask[pixel] else None
        if pixel == self._pixel:
            return
        self._pixel = pixel
        if pixel is None:
            self._show(None, [])
        else:
            self._runner.start(
                "Reading a spectrum",
                lambda: [cube.spectrum(*pixel) for cube in cubes],
                lambda spectra: self._show(pixel, spectra),
            )
