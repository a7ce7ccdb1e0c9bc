"""The report's figures: PNG pictures as data addresses, and SVG paths for spectra."""

import base64
import io
from dataclasses import dataclass

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.segmentation import find_boundaries

from napari_onmf.analysis.alignment.planes import lattice, moved, scaling
from napari_onmf.analysis.alignment.registration import Alignment
from napari_onmf.analysis.alignment.stain import Stain, thumbnail

PLOT_WIDTH, PLOT_HEIGHT = 900, 64

# From black through purple and orange to pale yellow, rising evenly in lightness.
_HEAT = np.array([(0, 0, 0), (80, 20, 120), (185, 55, 110), (250, 140, 60), (252, 250, 190)])


@dataclass(frozen=True)
class Frame:
    """A picture's pixels laid over a grid, so that the grid keeps its true proportions."""

    grid: tuple[int, ...]
    shape: tuple[int, int]

    @classmethod
    def fit(cls, grid: tuple[int, ...], pixel_size: tuple | None, longest: int) -> "Frame":
        """Return the frame whose longer side has ``longest`` pixels."""
        extent = np.multiply(grid, (pixel_size or (1, 1))[-2:])
        rows, cols = (longest * extent / extent.max()).round().clip(1).astype(int).tolist()
        return cls(grid, (rows, cols))

    def resample(self, image: np.ndarray) -> np.ndarray:
        """Return an image of the grid at the picture's size, without mixing values."""
        rows, cols = (
            ((np.arange(new) + 0.5) * old / new).astype(int)
            for old, new in zip(self.grid, self.shape, strict=True)
        )
        return image[np.ix_(rows, cols)]

    def stain(self, stain: Stain, alignment: Alignment) -> np.ndarray:
        """Return the part of the stain that lies on the grid, as RGB."""
        places = alignment.to_stain(
            moved(scaling(np.divide(self.grid, self.shape)), lattice(self.shape))
        )
        low, high = places.min(axis=(0, 1)), places.max(axis=(0, 1))
        window = np.array([low, high]) + np.array([[-0.05], [0.05]]) * (high - low).max()
        small, small_to_stain = thumbnail(stain, max(self.shape), window)
        if stain.levels[0].dtype != np.uint8:
            small = 255 * stretch(small, 0.1)
        places = np.moveaxis(moved(np.linalg.inv(small_to_stain), places), -1, 0)
        colors = [
            ndimage.map_coordinates(color, places, order=1, mode="grid-constant", cval=255)
            for color in np.moveaxis(small, -1, 0)
        ]
        return np.broadcast_to(np.stack(colors, axis=-1), (*self.shape, 3))


def grey(image: np.ndarray) -> np.ndarray:
    """Return values from 0 to 1 as RGB from black to white."""
    return np.repeat(255 * image[..., None], 3, axis=-1)


def heat(image: np.ndarray) -> np.ndarray:
    """Return values from 0 to 1 as RGB from black to pale yellow."""
    place = image * (len(_HEAT) - 1)
    return np.stack([np.interp(place, range(len(_HEAT)), color) for color in _HEAT.T], axis=-1)


def overlay(background: np.ndarray, labels: np.ndarray, colors: np.ndarray) -> np.ndarray:
    """Tint each region with its colour, and draw its edge in full colour."""
    edges = ndimage.binary_dilation(find_boundaries(labels))  # wide enough to survive scaling down
    opacity = np.where(edges, 1, 0.15) * (labels > 0)
    return background + opacity[..., None] * (colors[labels] - background)


def as_address(picture: np.ndarray) -> str:
    """Return an RGB picture as a ``data:`` address."""
    stream = io.BytesIO()
    Image.fromarray(picture.round().clip(0, 255).astype(np.uint8)).save(stream, "PNG")
    return "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()


def plot_x(axis: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return where positions on the axis lie in a plot."""
    return (np.asarray(positions) - axis.min()) / (np.ptp(axis) or 1) * PLOT_WIDTH


def axis_ticks(axis: np.ndarray) -> list[tuple[float, str]]:
    """Return the place and the text of a few round positions."""
    rough = (np.ptp(axis) or 1) / 9
    power = 10 ** np.floor(np.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    values = step * np.arange(np.ceil(axis.min() / step), np.floor(axis.max() / step) + 1)
    return [(round(float(plot_x(axis, value)), 1), f"{value + 0:.8g}") for value in values]


def spectrum_path(axis: np.ndarray, spectrum: np.ndarray, as_sticks: bool) -> str:
    """Return an SVG path with two points for each column of the plot, which loses no peak."""
    order = np.argsort(axis, kind="stable")
    columns, starts = np.unique(plot_x(axis, axis[order]).round().astype(int), return_index=True)
    heights = (PLOT_HEIGHT * (1 - spectrum[order] / (spectrum.max() or 1))).round(1)
    tops, bottoms = np.minimum.reduceat(heights, starts), np.maximum.reduceat(heights, starts)
    if as_sticks:
        return "".join(f"M{x} {PLOT_HEIGHT}V{y:g}" for x, y in zip(columns, tops, strict=True))
    steps = np.diff(columns, prepend=columns[0])
    # The line is lifted over bands that were left out.
    pens = np.where((steps == 0) | (steps > 5 * np.median(steps)), "M", "L")
    points = zip(pens, columns, bottoms, tops, strict=True)
    return "".join(f"{pen}{x} {bottom:g}V{top:g}" for pen, x, bottom, top in points)


def stretch(values: np.ndarray, margin: float = 1) -> np.ndarray:
    """Scale to 0..1 between two percentiles, so that a few hot spots do not darken the rest."""
    low = np.percentile(values, margin)
    above = values[values > low]  # an ion may be found in fewer pixels than the margin spans
    high = np.percentile(above, 100 - margin) if above.size else low + 1
    return ((values - low) / (high - low)).clip(0, 1)
