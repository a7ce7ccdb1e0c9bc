"""Whatever is done to a file, the answer is a cube or our own error."""

import contextlib
import gzip
import sqlite3
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_onmf import InputError, read_cube, read_truth
from napari_onmf.io.cubes.read import is_cube_file
from tests.io import region_files
from tests.io import vendor_files as vendor
from tests.io.cube_files import (
    AXIS,
    counts,
    spectra_of,
    table_rows,
    write_envi,
    write_imzml,
    write_rows,
)
from tests.io.cubes.test_array_files import WRITERS
from tests.io.cubes.test_array_metadata import write_netcdf3
from tests.io.cubes.test_csv_cube import write_pair
from tests.io.cubes.test_table_dialects import DIALECTS

CUBE = counts()
JITTERED = [(at, mz + 1e-4 * n, values) for n, (at, mz, values) in enumerate(spectra_of(CUBE))]


def write_dialect(rows, folder):
    return write_rows(folder / "a.txt", rows(CUBE), "\t")


def write_gzipped(folder):
    path = write_rows(folder / "a.csv.gz", table_rows(CUBE))
    path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))
    return path


SAMPLES = {
    "continuous": lambda folder: write_imzml(folder, spectra_of(CUBE)),
    "processed": lambda folder: write_imzml(folder, JITTERED, shared=False),
    "zlib": lambda folder: write_imzml(folder, JITTERED, shared=False, packed=True),
    "envi": lambda folder: write_envi(folder, CUBE, more=f"wavelength = {set(AXIS.tolist())}"),
    "csv": lambda folder: write_rows(folder / "a.csv", table_rows(CUBE)),
    "scils": lambda folder: write_pair(folder)[0],
    "analyze": lambda folder: vendor.write_analyze(folder, CUBE),
    "esri": lambda folder: vendor.write_esri(folder, CUBE, "nodata -9999"),
    "tsf": lambda folder: vendor.write_timstof(folder, CUBE),
    "tdf": lambda folder: vendor.write_timstof(folder, CUBE, "tdf"),
    "gzip": write_gzipped,
} | {name: partial(write_dialect, rows) for name, (rows, *_) in DIALECTS.items()}
INSERTS = [b"9" * 12, b"-", b"e308", b"NaN", b'"', b"\n", b",", b"<", b"{", b"\0", b"\xff", b"."]
ROUNDS = 60


def damage(raw, rng):
    start = rng.integers(len(raw))
    stop = start + rng.integers(1, 40)
    return [
        raw[:start],
        raw[:start] + raw[stop:],
        raw[:stop] + raw[start:],
        raw[:start] + rng.bytes(1) + raw[start + 1 :],
        raw[:start] + INSERTS[rng.integers(len(INSERTS))] + raw[start:],
    ][rng.integers(5)]


@pytest.mark.parametrize("sample", SAMPLES)
def test_corruption_gives_a_cube_or_a_diagnosis(tmp_path, sample):
    path, rng = SAMPLES[sample](tmp_path), np.random.default_rng(0)
    refusals = 0
    for victim in sorted(filter(Path.is_file, tmp_path.rglob("*"))):
        raw = victim.read_bytes()
        for _ in range(ROUNDS):
            victim.write_bytes(damage(raw, rng))
            is_cube_file(path)
            try:
                cube = read_cube(path)
                assert sum(block.shape[0] for _, block in cube.source.blocks()) == cube.n_pixels
            except InputError as error:
                refusals += 1
                # The catch-all for other libraries must not be what hides a fault of ours.
                assert "cannot be read as" not in str(error) or isinstance(
                    error.__cause__, UnicodeError | sqlite3.Error
                )
        victim.write_bytes(raw)
    assert refusals > ROUNDS / 10


@pytest.mark.parametrize("write", region_files.WRITERS)
def test_corrupt_regions_give_a_truth_or_a_diagnosis(tmp_path, write):
    path, rng, refusals = write(tmp_path), np.random.default_rng(0), 0
    raw = path.read_bytes()
    for _ in range(ROUNDS):
        path.write_bytes(damage(raw, rng))
        try:
            assert read_truth(path, np.ones((7, 10, 2))).labels.shape == (7, 10)
        except InputError:
            refusals += 1
    assert refusals > ROUNDS / 10


def write_tiff(**options):
    stack = CUBE.transpose(2, 0, 1)
    return lambda path, _: tifffile.imwrite(path, stack, **{"metadata": {"axes": "CYX"}, **options})


BINARY = {name: write for name, write in WRITERS.items() if not name.endswith(".zarr")} | {
    "a.npy": lambda path, _: np.save(path, CUBE),
    "classic.nc": lambda path, _: write_netcdf3(path, CUBE, ("y", "x", "band"), {}, {}),
    "a.ome.tif": write_tiff(compression="zlib"),
    "imagej.tif": write_tiff(imagej=True),
    "shaped.tif": write_tiff(compression="zlib"),
    "pages.tif": write_tiff(compression="zlib", metadata=None),
}


@pytest.mark.parametrize("name", BINARY)
def test_a_cut_file_is_never_read_as_another_cube(tmp_path, name):
    path = tmp_path / name
    BINARY[name](path, {"cube": CUBE})
    assert_array_equal(read_cube(path).to_array(), CUBE)
    raw = path.read_bytes()
    for size in np.linspace(0, len(raw) - 1, 40).astype(int):
        path.write_bytes(raw[:size])
        with contextlib.suppress(InputError):
            assert_array_equal(read_cube(path).to_array(), CUBE)
