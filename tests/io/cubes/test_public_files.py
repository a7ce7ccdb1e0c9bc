"""Files that other people's programs wrote."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import napari_onmf as onmf
from napari_onmf.io.cubes.read import is_cube_file


def cause_of_refusal(entry):
    if entry["format"] == "not ENVI":
        return "not an ENVI header|data file .* is missing"  # one of them is ESRI's
    if entry.get("data_file", "") is None:
        return "data file .* is missing"
    if entry.get("surplus_values", 0) < 0:
        return "cut short"
    return "unequal length" if "cannot be aligned" in entry.get("note", "") else None


def test_every_file_is_read_correctly_or_refused_with_its_cause(real_data):
    entries = json.loads((real_data / "formats" / "expected.json").read_text())
    assert entries
    for name, entry in entries.items():
        path = real_data / "formats" / name
        assert is_cube_file(path) or entry["format"] == "not ENVI", name
        if cause := cause_of_refusal(entry):
            with pytest.raises(onmf.InputError, match=cause):
                onmf.read_cube(path)
            continue
        cube = onmf.read_cube(path)
        assert cube.mask.shape[-2:] == (entry["rows"], entry["cols"]), name
        assert np.prod(cube.mask.shape[:-2]) == entry.get("planes", 1), name
        assert cube.n_channels == (entry["n_channels"] or cube.n_channels), name
        if entry["axis_min"] is not None:
            # A bin stands at the mean of its peaks, and so may lie just inside their range.
            slack = 1e-3 if cube.source.is_sparse else 1e-7
            ends = entry["axis_min"], entry["axis_max"]
            assert (cube.axis.min(), cube.axis.max()) == pytest.approx(ends, rel=slack), name
        totals = cube.to_array().sum(axis=-1, dtype=float)
        assert totals.sum() == pytest.approx(entry["total_intensity"], rel=1e-6, abs=0), name
        if "duplicates" not in entry.get("note", ""):
            assert cube.n_pixels == entry["n_spectra"], name
            pixel = entry["brightest_pixel"]
            at = cube.geometry.file_coordinates(np.argwhere(totals == totals.max()))[:, -2:]
            assert [
                pixel.get("y", pixel.get("row")),
                pixel.get("x", pixel.get("col")),
            ] in at.tolist(), name
            assert totals.max() == pytest.approx(pixel["tic"], rel=1e-6, abs=0), name


def test_the_tumour_pair(real_data):
    folder = real_data / "tissue" / "tumour"
    cube = onmf.read_cube(folder / "ExampleTumor2-colData.csv")
    assert (cube.shape, cube.n_pixels, cube.pixel_size) == ((79, 205, 99), 9999, (20, 20))
    spectra = pd.read_csv(cube.path, sep=";", float_precision="round_trip")
    spots = pd.read_csv(folder / "ExampleTumor2-Reg.csv", sep=";")
    for index, x, y in spots.to_numpy()[::500]:
        row, col = round((spots.y.max() - y) / 20), round((x - spots.x.min()) / 20)
        assert_array_equal(cube.spectrum(row, col), spectra[f"Spot {index + 1:.0f}"])
    assert onmf.segment(cube, 3).labels.max() == 3


@pytest.mark.parametrize("mode", ["profile", "centroid"])
def test_the_lipid_simulation(real_data, mode):
    cube = onmf.read_cube(
        real_data / "tissue" / "lipid_simulation" / f"lipid_MSI_{mode}_mode.imzML"
    )
    assert cube.source.is_sparse == (mode == "centroid")
    labels = onmf.segment(cube, 4).labels
    assert (labels.shape, labels.max()) == ((40, 40), 4)


def test_jasper_ridge_is_the_same_from_matlab_and_numpy(real_data):
    matrix = onmf.read_cube(real_data / "formats" / "matlab" / "jasperRidge2_R198.mat")
    scene = onmf.read_cube(real_data / "scenes" / "jasper_ridge.npz")
    assert_array_equal(matrix.to_array(), scene.to_array())
