"""Time opening a simulated imzML file and reading it whole, beside pyimzML."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
from pyimzml.ImzMLParser import ImzMLParser
from pyimzml.ImzMLWriter import ImzMLWriter

from napari_onmf.io.cubes.read import read_cube

TARGET = 2.0
_WIDTH = 250


def write(path: Path, mode: str, n_pixels: int, n_channels: int) -> None:
    rng = np.random.default_rng(0)
    ions = np.sort(rng.uniform(100, 1000, n_channels))
    with ImzMLWriter(str(path), mode=mode) as writer:
        for pixel in range(n_pixels):
            mz = ions
            if mode == "processed":  # half the ions, each off by a few ppm
                mz = ions[rng.random(n_channels) < 0.5]
                mz = np.sort(mz * rng.normal(1, 2e-6, len(mz)))
            writer.addSpectrum(mz, rng.random(len(mz)), (pixel % _WIDTH + 1, pixel // _WIDTH + 1))


def read_ours(path: Path) -> float:
    blocks = read_cube(path).source.blocks()
    return sum(float(block.sum(dtype=float)) for _, block in blocks)


def read_pyimzml(path: Path) -> float:
    with warnings.catch_warnings(action="ignore"), ImzMLParser(str(path)) as parser:
        spectra = map(parser.getspectrum, range(len(parser.coordinates)))
        return sum(float(values.sum(dtype=float)) for _, values in spectra)


def best_time(read: Callable[[Path], float], path: Path, repeats: int) -> tuple[float, float]:
    """Return the shortest time, and the total intensity that was read."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        total = read(path)
        times.append(time.perf_counter() - start)
    return min(times), total


def main(n_pixels: int = 50_000, n_channels: int = 500, repeats: int = 2) -> dict[str, float]:
    """Print and return how many times faster than pyimzML each mode is read."""
    ratios = {}
    with tempfile.TemporaryDirectory() as folder:
        for mode in ("continuous", "processed"):
            path = Path(folder, f"{mode}.imzML")
            write(path, mode, n_pixels, n_channels)
            ours, total = best_time(read_ours, path, repeats)
            theirs, expected = best_time(read_pyimzml, path, repeats)
            np.testing.assert_allclose(total, expected, rtol=1e-6)
            ratios[mode] = theirs / ours
            print(
                f"imzML, {mode}, {n_pixels:,} pixels: {ours:.2f} s, pyimzML {theirs:.2f} s, "
                f"{ratios[mode]:.1f} times faster (target {TARGET:g})"
            )
    return ratios


if __name__ == "__main__":
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--pixels", type=int, default=50_000)
    main(arguments.parse_args().pixels)
