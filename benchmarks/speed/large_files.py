"""Simulated files of 8 GB, each segmented in a process of its own. It needs 8 GB of free disk."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from operator import getitem
from pathlib import Path

import h5py
import numpy as np
import psutil
import zarr
from pyimzml.ImzMLWriter import ImzMLWriter

import napari_onmf as onmf
from benchmarks.speed.measure import ari, show, timed
from benchmarks.speed.responsiveness import longest_silence
from napari_onmf.simulation.anatomy import smooth_field
from napari_onmf.simulation.spectra import simulate_spectra

TILE, REPEATS = (50, 200, 20_000), 10
SHAPE = (TILE[0] * REPEATS, *TILE[1:])


def lines(tile: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    return ((row, tile[row % len(tile)]) for row in range(SHAPE[0]))


def write_imzml(folder: Path, tile: np.ndarray) -> Path:
    axis = np.linspace(600, 1000, SHAPE[2])
    with ImzMLWriter(str(folder / "cube.imzML"), mode="continuous") as writer:
        for row, line in lines(tile):
            for col, spectrum in enumerate(line):
                writer.addSpectrum(axis, spectrum, (col + 1, row + 1))
    return folder / "cube.imzML"


def write_envi(folder: Path, tile: np.ndarray) -> Path:
    with open(folder / "cube.img", "wb") as file:
        for _, line in lines(tile):
            file.write(np.ascontiguousarray(line.T))
    sizes = "lines = {}\nsamples = {}\nbands = {}\n".format(*SHAPE)
    (folder / "cube.hdr").write_text(f"ENVI\n{sizes}data type = 4\ninterleave = bil\n")
    return folder / "cube.hdr"


def write_hdf5(folder: Path, tile: np.ndarray) -> Path:
    with h5py.File(folder / "cube.h5", "w") as file:
        array = file.create_dataset("cube", SHAPE, np.float32)
        for row, line in lines(tile):
            array[row] = line
    return folder / "cube.h5"


def write_zarr(folder: Path, tile: np.ndarray) -> Path:
    chunks = (2, SHAPE[1], 2000)
    array = zarr.create_array(folder / "cube.zarr", shape=SHAPE, chunks=chunks, dtype="float32")
    for top in range(0, SHAPE[0], len(tile)):
        array[top : top + len(tile)] = tile
    return folder / "cube.zarr"


def segment_file(path: Path) -> None:
    """Segment `path` in this process, and print what was measured."""
    cube = onmf.read_cube(path, channel_axis=-1 if path.suffix in (".h5", ".zarr") else None)
    onmf.segment(onmf.simulate_section((30, 30), 1000).cube, 6)
    read = timed(lambda: [block.max() for _, block in cube.source.blocks()], 3)[0]
    started = time.perf_counter()
    silence, result = longest_silence(partial(onmf.segment, cube, 6))
    seconds = time.perf_counter() - started
    np.save(path.parent / "labels.npy", result.labels)
    channels = [*range(5000, 5020), *range(500, 20_000, 2000)]
    steps = [timed(partial(getitem, cube.layer_data, channel))[0] for channel in channels]
    slider = {"step": float(np.median(steps[:20])), "jump": float(np.mean(steps[20:]))}
    print(json.dumps({"read": read, "seconds": seconds, "silence": silence, **slider}))


def private_bytes(process: psutil.Process) -> int:
    """Return resident memory less the pages that are mapped from files, where the system says."""
    memory = process.memory_info()
    return getattr(memory, "private", memory.rss - getattr(memory, "shared", 0))


def main() -> None:
    rng = np.random.default_rng(0)
    truth = np.argmax([smooth_field(TILE[:2], 6, rng) for _ in range(6)], axis=0) + 1
    tile = simulate_spectra(truth, TILE[2], 1.0, rng).counts.reshape(TILE)
    writers = {"imzML": write_imzml, "ENVI": write_envi, "HDF5": write_hdf5, "Zarr": write_zarr}
    for name, write in writers.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", __name__, str(write(Path(folder), tile))]
            child, peak = psutil.Popen(command, stdout=subprocess.PIPE), 0
            while child.poll() is None:
                with suppress(psutil.NoSuchProcess):
                    peak = max(peak, private_bytes(child))
                time.sleep(0.02)
            found = json.loads(child.stdout.read())
            score = ari(np.load(Path(folder, "labels.npy")), np.tile(truth, (REPEATS, 1)))
        detail = f"{found['seconds']:.0f} s, one pass {found['read']:.1f} s, ARI {score:.3f}"
        show(f"{name}, 8 GB: peak private memory in GB", peak / 1e9, detail, at_most=1.5)
        if name == "imzML":
            show(
                "imzML: whole run / one plain read",
                found["seconds"] / found["read"],
                detail,
                at_most=5,
            )
        show(f"{name}: longest wait for Cancel in s", found["silence"], "any phase", at_most=1)
        print(f"{name}: slider step {found['step']:.3f} s, jump {found['jump']:.3f} s")


if __name__ == "__main__":
    segment_file(Path(sys.argv[1]))
