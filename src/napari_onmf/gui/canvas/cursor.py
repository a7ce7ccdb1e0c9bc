"""The spectra of the pixel under the cursor."""

from collections.abc import Callable
from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from napari_onmf.cube.cube import Cube
from napari_onmf.gui.controls.panel import Delay, Panel
from napari_onmf.gui.worker import Runner

Pixel = tuple[int, ...]

_INTERVAL_MILLISECONDS = 30


class CursorReader(QObject):
    """Reads one pixel from each of some cubes on a grid, in a worker, as the cursor moves."""

    def __init__(self, panel: Panel, show: Callable[[Pixel, list[np.ndarray]], None]) -> None:
        super().__init__(panel.native)
        self._panel, self._show = panel, show
        self._cubes: tuple[Cube, ...] = ()
        self._pixel: Pixel | None = None
        # A runner of its own, unseen, so that hovering neither cancels nor flickers.
        self._runner = Runner(panel.viewer)
        self._runner.setParent(panel.native)
        self._runner.hide()
        self._runner.failed.connect(panel.runner.fail)
        self._timer = Delay(self, _INTERVAL_MILLISECONDS, self._read)
        panel.viewer.cursor.events.position.connect(self._on_moved)

    def follow(self, *cubes: Cube) -> None:
        """Read from these cubes from now on. With none, stop."""
        self._runner.cancel()
        self._cubes, self._pixel = cubes, None

    def _on_moved(self, *_: Any) -> None:
        if self._cubes and not self._timer.isActive() and self._panel.native.isVisible():
            self._timer.start()

    def _read(self) -> None:
        if self._runner.busy:
            self._timer.start()
            return
        cubes = self._cubes
        pixel = pixel_at(cubes[0], self._panel.viewer.cursor.position) if cubes else None
        if pixel is not None and pixel != self._pixel:
            self._pixel = pixel
            self._runner.start(
                "Reading a spectrum",
                lambda: [cube.spectrum(*pixel) for cube in cubes],
                lambda spectra: self._show(pixel, spectra),
            )


def pixel_at(cube: Cube, position: tuple[float, ...]) -> Pixel | None:
    """Return the measured pixel at a position in the viewer, or None."""
    ndim = cube.mask.ndim
    if len(position) < ndim:
        return None
    index = np.linalg.solve(cube.geometry.to_world(ndim), [*position[-ndim:], 1])[:-1]
    pixel = tuple(np.floor(index + 0.5).astype(int).tolist())
    inside = all(0 <= i < size for i, size in zip(pixel, cube.mask.shape, strict=True))
    return pixel if inside and cube.mask[pixel] else None
