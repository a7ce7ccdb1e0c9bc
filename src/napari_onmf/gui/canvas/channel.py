"""Which channel of a cube the viewer shows, and with what contrast."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from napari.layers import Layer
from napari.settings import get_settings
from napari.viewer import Viewer

from napari_onmf.core import progress
from napari_onmf.core.channels import SLAB_BYTES
from napari_onmf.core.convert import CUBE_KEY
from napari_onmf.core.cube import Cube
from napari_onmf.core.source import to_dense

OPENING_KEY = "onmf_opening_channel"
"""The entry of a cube layer's ``metadata`` with the channel to show when it is added."""
CONTRAST_KEY = "onmf_contrast"
"""The entry of a cube layer's ``metadata`` with the channel and limits that were last set."""

_SAMPLE_VALUES = 2**22
_SAMPLE_RUNS = 6
_GAPS = range(3, 9)  # pixels
_SAME_ION = 50e-6
_CONTRAST_VALUES = 50_000


def informative_channel(cube: Cube) -> int:
    """Return a channel that shows structure, judged from a few runs of pixels."""
    length = int(np.clip(_SAMPLE_VALUES // (_SAMPLE_RUNS * cube.n_channels), 2, 256))
    starts = np.linspace(0, max(cube.n_pixels - length, 0), _SAMPLE_RUNS + 2)[1:-1]
    runs = []
    for start in np.unique(starts.astype(int)):
        progress.checkpoint()
        runs.append(to_dense(cube.source.read(start, min(start + length, cube.n_pixels))))
    runs = [np.nan_to_num(run.astype(float), posinf=0, neginf=0) for run in runs]
    mean = np.concatenate(runs).mean(axis=0)
    # What changes only from run to run counts little, since drift and fading do that too.
    centred = np.concatenate([run - 0.9 * run.mean(axis=0) - 0.1 * mean for run in runs])
    # What pixels a few apart have in common is tissue. Noise, hot spots and crystals are smaller.
    gaps = [gap for gap in _GAPS if 2 * gap < len(runs[0])] or [1]
    shared = sum(np.einsum("ij,ij->j", centred[gap:], centred[:-gap]) for gap in gaps)
    # Its share of the variance alone would favour faint channels, and its size the brightest.
    return int((shared / np.einsum("ij,ij->j", centred, centred).clip(1e-300) ** 0.75).argmax())


def contrast_limits(image: Any) -> tuple[float, float]:
    """Return limits for an ion image that a hot spot does not spoil."""
    values = np.asarray(image).ravel()
    values = values[np.isfinite(values) & (values != 0)]
    values = values[:: len(values) // _CONTRAST_VALUES + 1].astype(float)
    low, high = np.percentile(values, [0.5, 99.5]) if values.size else (0.0, 1.0)
    low = min(float(low), 0.0)
    return low, float(high) if high > low else low + 1


def show_channel(viewer: Viewer, layer: Layer, channel: int) -> None:
    """Move the slider to one of a cube layer's channels."""
    position = layer.data_to_world([channel] + [0] * (layer.ndim - 1))[0]
    viewer.dims.set_point(viewer.dims.ndim - layer.ndim, position)


def follow_contrast(viewer: Viewer, layer: Layer) -> None:
    """Rescale for each channel, until the user sets the limits. Ions differ by orders of size."""
    channel = shown_channel(viewer, layer)
    if channel is None or not layer.loaded or CONTRAST_KEY not in layer.metadata:
        return
    scaled_for, limits = layer.metadata[CONTRAST_KEY]
    if channel != scaled_for and np.allclose(layer.contrast_limits, limits, atol=0):
        _scale(layer, channel, *contrast_limits(layer.data[channel]))


def share_contrast(viewer: Viewer) -> None:
    """Give cubes that show the same ion one contrast, so that brighter means more."""
    alike: dict[float, list[Layer]] = {}
    for layer in viewer.layers:
        channel, limits = layer.metadata.get(CONTRAST_KEY, (None, None))
        scaled = channel is not None and channel == shown_channel(viewer, layer)
        if scaled and np.allclose(layer.contrast_limits, limits, atol=0):
            at = float(layer.metadata[CUBE_KEY].shown.axis[channel])
            same = (known for known in alike if abs(known - at) <= _SAME_ION * abs(at))
            alike.setdefault(next(same, at), []).append(layer)
    for layers in alike.values():
        lows, highs = zip(*(layer.contrast_limits for layer in layers), strict=True)
        low, high = min(lows), max(highs)
        for layer in layers:
            if not np.allclose(layer.contrast_limits, (low, high), atol=0):
                _scale(layer, layer.metadata[CONTRAST_KEY][0], low, high)


def _scale(layer: Layer, channel: int, low: float, high: float) -> None:
    layer.contrast_limits_range = low, low + 2 * (high - low)
    layer.contrast_limits = low, high
    layer.metadata[CONTRAST_KEY] = channel, tuple(layer.contrast_limits)


def shown_channel(viewer: Viewer, layer: Layer) -> int | None:
    """Return the channel that a cube's layer shows, or None."""
    cube = layer.metadata.get(CUBE_KEY)
    if cube is None or not layer.visible or len(viewer.dims.point) < layer.ndim:
        return None
    # The user may have put other data in the layer, whose channels the axis does not name.
    if layer.data.shape[0] != cube.shown.n_channels:
        return None
    channel = round(float(layer.world_to_data(viewer.dims.point)[0]))
    return channel if 0 <= channel < cube.shown.n_channels else None


@contextmanager
def slicing_at_once(viewer: Viewer) -> Iterator[None]:
    """Slice layers on this thread in the block, and afterwards on another if a cube is large.

    A far jump of the slider reads a large file for seconds. napari can slice in the background,
    but its only public switch for that is a preference, which is saved and holds for every viewer.
    """
    slicer = viewer._layer_slicer
    slicer._force_sync = True
    try:
        yield
    finally:
        wanted = get_settings().experimental.async_ or any(map(_is_slow, viewer.layers))
        slicer._force_sync = not (wanted and isinstance(viewer, Viewer))


def _is_slow(layer: Layer) -> bool:
    if CUBE_KEY not in layer.metadata or isinstance(layer.data, np.ndarray):
        return False
    return layer.data.size * layer.data.dtype.itemsize > SLAB_BYTES
