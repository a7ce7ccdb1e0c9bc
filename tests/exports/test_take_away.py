"""Regions and features as imzML, the stain in SpatialData, and oblong pixels in AnnData."""

from dataclasses import replace

import anndata
import numpy as np
import pytest
import zarr
from pyimzml.ImzMLParser import ImzMLParser
from pyimzml.ImzMLWriter import ImzMLWriter
from scipy import ndimage

import napari_onmf as onmf

LABELS = np.array([[1, 2, 2], [2, 1, 0]])


def spectra_in(path):
    with ImzMLParser(path) as parser:
        return {place[:2]: parser.getspectrum(i) for i, place in enumerate(parser.coordinates)}


@pytest.fixture(params=["continuous", "processed"])
def measured(tmp_path, request):
    rng, path = np.random.default_rng(0), tmp_path / "whole.imzML"
    with ImzMLWriter(str(path), mode=request.param, polarity="negative") as writer:
        for row, col in np.ndindex(2, 3):
            jitter = 1e-4 * rng.random(3) * (request.param == "processed")
            writer.addSpectrum(
                np.add([600.1, 700.2, 800.3], jitter), 1 + rng.random(3), (col + 5, row + 8)
            )
    return path


def test_a_region_keeps_its_coordinates_and_spectra(measured, tmp_path):
    cube = onmf.read_cube(measured).described(pixel_size=(30, 20))
    onmf.export(LABELS, tmp_path / "part.imzML", data=cube, clusters=[2])
    whole, part = spectra_in(measured), spectra_in(tmp_path / "part.imzML")
    assert [*part] == [(6, 8), (7, 8), (5, 9)]
    for place, spectrum in part.items():
        np.testing.assert_array_equal(spectrum, whole[place])
    again = onmf.read_cube(tmp_path / "part.imzML")
    assert (again.pixel_size, again.polarity) == ((30, 20), "negative")
    assert not any("UUID" in note for note in again.notes)


def test_a_list_of_features_becomes_a_centroid_each(measured, tmp_path):
    with pytest.warns(UserWarning, match="Left out.*TIC"):
        onmf.export(None, tmp_path / "a.imzML", data=measured, features=[800.3, "TIC", 600.1])
    whole, part = spectra_in(measured), spectra_in(tmp_path / "a.imzML")
    assert [*part] == [*whole]
    for place, spectrum in part.items():
        np.testing.assert_allclose(spectrum, np.array(whole[place])[:, ::2], rtol=1e-6)


def test_imzml_refuses_what_it_cannot_write_and_loses_nothing(measured, tmp_path):
    cube, before = onmf.read_cube(measured), measured.with_suffix(".ibd").read_bytes()
    bands = replace(cube, axis_kind="wavelength")
    for name, given, reason in [
        ("whole.imzML", {"data": cube}, "whole"),
        ("whole.imzml", {"data": cube}, "whole"),
        ("a.imzML", {}, "Give the cube"),
        ("a.imzML", {"data": cube, "clusters": [7]}, "no region 7"),
        ("a.imzML", {"data": bands}, "no m/z"),
    ]:
        with pytest.raises(onmf.InputError, match=reason):
            onmf.export(LABELS, tmp_path / name, **given)
    assert measured.with_suffix(".ibd").read_bytes() == before and len([*tmp_path.iterdir()]) == 2


@pytest.fixture(scope="module")
def halves():
    spectra = np.ones((10, 12, 2))
    spectra[:4, 6:, 1] = 9
    study = onmf.Study()
    study.add_section(onmf.Cube.from_array(spectra, pixel_size=(30, 20)))
    study.segment(2, "kmeans")
    return study


def test_spatialdata_lays_the_stain_under_the_regions(halves, tmp_path):
    labels = halves[0].result.labels
    halves.set_stain(np.kron(labels.T, np.ones((4, 4))).astype(np.uint8))
    halves.set_alignment([[0, 0.25, -0.375], [0.25, 0, -0.375], [0, 0, 1]])
    onmf.export(halves.result(), tmp_path / "a.zarr", stain=halves[0].stain)
    group = zarr.open_group(tmp_path / "a.zarr")["images/stain"]
    (placing,) = group.attrs["ome"]["multiscales"][0]["coordinateTransformations"]
    picture = group["0"][0]
    centres = np.indices(picture.shape).reshape(2, -1) + 0.5
    world = np.array(placing["affine"])[1:, 1:] @ [*centres, np.ones(picture.size)]
    under = ndimage.map_coordinates(labels, world / [[30], [20]] - 0.5, order=0, mode="nearest")
    np.testing.assert_array_equal(under, picture.ravel())


def test_anndata_keeps_oblong_pixels_oblong(halves, tmp_path):
    onmf.export(halves.result(), tmp_path / "a.h5ad", data=halves[0].cube)
    places = anndata.read_h5ad(tmp_path / "a.h5ad").obsm["spatial"]
    assert np.ptp(places, axis=0).tolist() == [11 * 20, 9 * 30]
    assert onmf.read_cube(tmp_path / "a.h5ad").shape == (10, 12, 2)
