"""Time a thousand features beside a plain pass, and the overview beside a run.

python -m benchmarks.quantities
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import napari_onmf as onmf
from benchmarks.speed.measure import first_run, show, timed
from benchmarks.speed.shapes import simulated
from napari_onmf.segmentation.cache import clear_cache

PIXELS, CHANNELS, FEATURES = 20_000, 5_000, 1_000


def features(cube: onmf.Cube, truth: np.ndarray) -> None:
    channels = np.linspace(0, CHANNELS - 1, FEATURES).astype(int)

    def plain() -> None:
        spectra = cube.to_array()
        for k in range(1, truth.max() + 1):
            own = spectra[truth == k]
            shares = own[:, channels] / own.sum(axis=1, keepdims=True)
            shares.mean(axis=0), np.median(shares, axis=0), shares.std(axis=0, ddof=1)

    def ours() -> None:
        clear_cache()
        onmf.quantify(cube, truth, cube.axis[channels], "tic")

    own, peer = timed(ours, 3)[0], timed(plain, 3)[0]
    print(f"{FEATURES} features over NumPy: {own / peer:.2f}; {own:.2f} s and {peer:.2f} s")


def overview(cube: onmf.Cube) -> None:
    def alone() -> None:
        clear_cache()
        onmf.overview(cube)

    def run_after() -> float:
        alone()
        return timed(partial(onmf.segment, cube, 6))[0]

    first_run(cube, 6)  # compiles
    run, picture = timed(partial(first_run, cube, 6), 3)[0], timed(alone, 3)[0]
    after = float(np.median([run_after() for _ in range(3)]))
    show("overview over a run", picture / run, f"{picture:.2f} s and {run:.2f} s", at_most=1)
    show("a run after it over a first run", after / run, f"{after:.2f} s", at_most=1)


def main() -> None:
    simulation, truth = simulated(PIXELS, CHANNELS)
    with tempfile.TemporaryDirectory() as folder:
        onmf.export(None, path := Path(folder, "section.imzML"), data=simulation)
        cube = onmf.read_cube(path)
        features(cube, truth)
        overview(cube)


if __name__ == "__main__":
    main()
