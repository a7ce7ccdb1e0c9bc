"""Open and align a generated pyramid of 60,000 x 40,000 pixels.

python -m benchmarks.whole_slide. The section on it is simulated.
"""

import multiprocessing
import resource
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

import napari_onmf as onmf
from benchmarks.speed.measure import show, timed
from napari_onmf.simulation.stain import simulate_stain

SHAPE, TILE, PAINTED_AT = (40_000, 60_000), 256, 16
GRID, PIXEL = (90, 120), 0.25


def truth_matrix() -> np.ndarray:
    """Return the matrix from the painted level to the grid: turned, and off the middle."""
    cos, sin = np.cos(0.6) / 12.5, np.sin(0.6) / 12.5
    matrix = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    matrix[:2, 2] = np.divide(GRID, 2) - matrix[:2, :2] @ (1100, 2400)
    return matrix


def write_slide(path: Path) -> None:
    section = onmf.simulate_section(GRID, 100)
    small = tuple(size // PAINTED_AT for size in SHAPE)
    painted = simulate_stain(section.truth, truth_matrix(), small)

    @lru_cache(maxsize=1)
    def encoded(pixels: bytes, side: int) -> bytes:
        tile = np.frombuffer(pixels, np.uint8).reshape(side, side, 3)
        return imagecodecs.jpeg8_encode(tile.repeat(TILE // side, 0).repeat(TILE // side, 1), 80)

    def tiles(step: int) -> Iterator[bytes]:
        side = TILE * step // PAINTED_AT
        padded = np.pad(painted, [(0, -size % side) for size in small] + [(0, 0)], "edge")
        for top in range(0, small[0], side):
            for left in range(0, small[1], side):
                part = padded[top : top + side, left : left + side]
                glass = part.min() > 230  # one tile serves for all of it, which saves minutes
                yield encoded((np.full_like(part, 245) if glass else part).tobytes(), side)

    options = {"tile": (TILE, TILE), "photometric": "rgb", "compression": "jpeg", "dtype": "u1"}
    sizes = {"PhysicalSizeX": PIXEL, "PhysicalSizeY": PIXEL}
    with tifffile.TiffWriter(path, bigtiff=True, ome=True) as tiff:
        tiff.write(tiles(1), shape=(*SHAPE, 3), subifds=3, metadata=sizes, **options)
        for step in (4, 16):
            shape = (*(size // step for size in SHAPE), 3)
            tiff.write(tiles(step), shape=shape, subfiletype=1, **options)
        tiff.write(np.asarray(Image.fromarray(painted).reduce(4)), subfiletype=1, **options)


def measure(path: Path) -> None:
    section = onmf.simulate_section(GRID, 100)
    seconds, stain = timed(lambda: onmf.read_stain(path))
    show("Seconds to open", seconds, f"{stain}, with the imports that it needs", at_most=2)
    seconds, found = timed(lambda: onmf.align_stain(section.cube, stain))
    points = np.argwhere(section.truth)
    painted = np.insert(points, 2, 1, axis=1) @ np.linalg.inv(truth_matrix())[:2].T
    error = np.hypot(*(found.to_grid((painted + 0.5) * PAINTED_AT - 0.5) - points).T).mean()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    detail = f"aligned in {seconds:.1f} s, {found.verdict}, {error:.2f} pixels off"
    show("GB of the whole process at its peak", peak / 1e9, detail, at_most=1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for work in (write_slide, measure):  # each in a new process, whose peak is its own
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                process.submit(work, Path(folder, "slide.ome.tif")).result()
