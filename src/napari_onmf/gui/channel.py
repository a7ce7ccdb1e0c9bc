"""Which channel of a cube the viewer shows, and saying so on the canvas."""

from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Layer
from napari.viewer import Viewer

from napari_onmf import progress
from napari_onmf.cube.axis import describe_position
from napari_onmf.cube.convert import CUBE_KEY
from napari_onmf.cube.cube import Cube
from napari_onmf.cube.source import to_dense

OPENING_KEY = "onmf_opening_channel"
"""The entry of a cube layer's ``metadata`` with the channel to show when it is added."""
CAPTION_KEY = "onmf_caption"
"""The entry of an Image layer's ``metadata`` with a fixed caption, as an ion image has."""

_SAMPLE_VALUES = 2**22
_SAMPLE_RUNS = 6

_followed: WeakSet[Viewer] = WeakSet()


def opening_view(cube: Cube) -> tuple[int, tuple[float, float]]:
    """Return a channel that shows structure, and its contrast limits, from a few runs of pixels."""
    length = int(np.clip(_SAMPLE_VALUES // (_SAMPLE_RUNS * cube.n_channels), 2, 256))
    starts = np.linspace(0, max(cube.n_pixels - length, 0), _SAMPLE_RUNS + 2)[1:-1]
    runs = []
    for start in np.unique(starts.astype(int)):
        progress.checkpoint()
        runs.append(to_dense(cube.source.read(start, min(start + length, cube.n_pixels))))
    sample = np.nan_to_num(np.concatenate(runs).astype(float), posinf=0, neginf=0)
    centred = sample - sample.mean(axis=0)
    # What neighbours have in common is structure. Noise and hot spots add nothing to it.
    channel = int(np.einsum("ij,ij->j", centred[1:], centred[:-1]).argmax())
    low, high = min(sample[:, channel].min(), 0.0), sample[:, channel].max()
    return channel, (float(low), float(high if high > low else low + 1))


def follow_channels(viewer: Viewer) -> None:
    """Open each new cube on its channel, and keep the m/z or wavelength written on the canvas."""
    if viewer in _followed:
        return
    _followed.add(viewer)
    written = ""

    def write_caption(event: Any = None) -> None:
        nonlocal written
        text = _caption(viewer)
        if text != written:  # the overlay is left alone while we have nothing new to say
            overlay = viewer.canvas.overlays.text
            overlay.text, overlay.visible, overlay.font_size = text, bool(text), 12
            written = text

    def on_inserted(event: Any) -> None:
        layer = event.value
        layer.events.visible.connect(write_caption)
        layer.events.metadata.connect(write_caption)
        if OPENING_KEY in layer.metadata:
            show_channel(viewer, layer, layer.metadata.pop(OPENING_KEY))
        write_caption()

    viewer.layers.events.inserted.connect(on_inserted, position="last")
    viewer.layers.events.removed.connect(write_caption)
    viewer.layers.events.reordered.connect(write_caption)
    viewer.dims.events.point.connect(write_caption)
    write_caption()


def show_channel(viewer: Viewer, layer: Layer, channel: int) -> None:
    """Move the slider to one of a cube layer's channels."""
    position = layer.data_to_world([channel] + [0] * (layer.ndim - 1))[0]
    viewer.dims.set_point(viewer.dims.ndim - layer.ndim, position)


def _caption(viewer: Viewer) -> str:
    for layer in reversed(viewer.layers):
        cube = layer.metadata.get(CUBE_KEY)
        if layer.visible and CAPTION_KEY in layer.metadata:
            return layer.metadata[CAPTION_KEY]
        if layer.visible and cube is not None and len(viewer.dims.point) >= layer.ndim:
            channel = round(float(layer.world_to_data(viewer.dims.point)[0]))
            if 0 <= channel < cube.n_channels:
                return describe_position(cube.axis[channel], cube.axis_kind, cube.axis_unit)
    return ""
