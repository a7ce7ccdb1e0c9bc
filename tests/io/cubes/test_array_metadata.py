"""What files of arrays say about their axes, units and values."""

import itertools

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import netcdf_file

from napari_onmf import InputError, read_cube
from napari_onmf.io.cubes.read import is_cube_file
from tests.io.cube_files import AXIS, counts

CUBE = counts()
ELEMENTS = ("Na", "P", "Fe", "Cu", "Zn", "S")


def write_netcdf4(path, values, names, vectors, attributes):
    with h5py.File(path, "w") as file:
        file["cube"] = values
        file["cube"].attrs.update(attributes)
        for name, (vector, unit) in vectors.items():
            file[name] = vector
            file[name].attrs["units"] = np.bytes_(unit.encode())
            if name in names:
                file[name].make_scale(name)
                file["cube"].dims[names.index(name)].attach_scale(file[name])


def write_netcdf3(path, values, names, vectors, attributes, unlimited=False):
    with netcdf_file(path, "w") as file:
        for name, size in zip(names, values.shape, strict=True):
            file.createDimension(name, None if unlimited and name == names[0] else size)
        cube = file.createVariable("cube", values.dtype, names)
        cube[:] = values
        cube._attributes.update(attributes)
        for name, (vector, unit) in vectors.items():
            along = names[values.shape.index(len(vector))]
            file.createVariable(name, "f8", (along,))[:] = vector
            file.variables[name].units = unit.encode()


def write_xarray_zarr(path, values, names, vectors, attributes):
    group = zarr.create_group(path)
    group.create_array("cube", data=values, dimension_names=names, attributes=attributes)
    for name, (vector, unit) in vectors.items():
        group.create_array(name, data=np.asarray(vector), attributes={"units": unit})


WRITERS = {
    "four.nc": write_netcdf4,
    "three.nc": write_netcdf3,
    "records.nc": lambda *given: write_netcdf3(*given, unlimited=True),
    "a.zarr": write_xarray_zarr,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("titles", [("y", "x", "band"), ("Row", "Column", "shift")])
def test_named_dimensions_come_out_upright_in_any_order(tmp_path, name, titles):
    vectors = [(np.arange(4) * 0.02, "mm"), (np.arange(5) * 10.0, "µm"), (AXIS, "cm-1")]
    for number, order in enumerate(itertools.permutations(range(3))):
        path, names = tmp_path / f"{number}{name}", tuple(titles[axis] for axis in order)
        WRITERS[name](
            path, CUBE.transpose(order), names, dict(zip(titles, vectors, strict=True)), {}
        )
        cube = read_cube(path)
        assert_array_equal(cube.to_array(), CUBE)
        assert_array_equal(cube.ion_image(AXIS[1]), CUBE[..., 1])
        assert (cube.axis_kind, cube.pixel_size, cube.notes) == ("wavenumber", (20, 10), ())
        assert is_cube_file(path)


@pytest.mark.parametrize("name", WRITERS)
def test_packed_values_are_unpacked_and_flags_are_no_axis(tmp_path, name):
    stored, expected = (CUBE * 2 - 100).astype("i2"), CUBE.copy()
    stored[0, 1], expected[0, 1] = -9999, 0
    vectors = {
        "y": (np.arange(4.0), ""),
        "x": (np.arange(5.0), ""),
        "band": (np.zeros(6), ""),
        "wl_ok": ([1.0, 1, 0, 1, 1, 0], ""),
        "mz_error": (AXIS / 1e6, ""),
        "wavelengths": (AXIS, "nm"),
    }
    attributes = {"_FillValue": -9999, "scale_factor": 0.5, "add_offset": 50.0}
    WRITERS[name](tmp_path / name, stored, ("y", "x", "band"), vectors, attributes)
    cube = read_cube(tmp_path / name)
    assert_array_equal(cube.to_array(), expected)
    assert (cube.axis.tolist(), cube.axis_unit, cube.n_pixels) == (AXIS.tolist(), "nm", 19)


def test_names_of_channels_are_kept(tmp_path):
    np.savez(tmp_path / "a.npz", cube=CUBE, channel_names=ELEMENTS)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["cube"], file["about/elements"] = CUBE, list(ELEMENTS)
    stack = CUBE.transpose(2, 0, 1)
    tifffile.imwrite(
        tmp_path / "a.ome.tif", stack, metadata={"axes": "CYX", "Channel": {"Name": ELEMENTS}}
    )
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, metadata={"Labels": list(ELEMENTS)})
    assert [read_cube(path).channel_names for path in tmp_path.iterdir()] == [ELEMENTS] * 4


@pytest.mark.parametrize("version", ["0.4", "0.6"])
def test_ome_zarr_axes_and_scales(tmp_path, version):
    axes = [{"name": "ion", "type": "channel"}]
    axes += [{"name": name, "type": "space", "unit": "millimeter"} for name in "xy"]
    if version == "0.4":
        own = {"type": "scale", "scale": [1, 2, 1]}
        more = {
            "axes": axes,
            "coordinateTransformations": [{"type": "scale", "scale": [1, 0.01, 0.03]}],
        }
    else:
        steps = [{"type": "scale", "scale": [1, 0.02, 0.03]}, {"type": "translation"}]
        own = {"type": "sequence", "transformations": steps, "output": {"name": "slide"}}
        more = {
            "coordinateSystems": [{"name": "other", "axes": []}, {"name": "slide", "axes": axes}]
        }
    pyramid = {"datasets": [{"path": "s0", "coordinateTransformations": [own]}], **more}
    group = zarr.create_group(tmp_path / "a.zarr", attributes={"ome": {"multiscales": [pyramid]}})
    group.create_array("s0", data=CUBE.T, chunks=(2, 5, 4))
    cube = read_cube(tmp_path / "a.zarr")
    assert_array_equal(cube.to_array(), CUBE)
    assert (cube.pixel_size, cube.notes) == ((30, 20), ())
    (tmp_path / "a.zarr/s0/c/1/0/0").unlink()
    assert "1 of the 3 chunks" in read_cube(tmp_path / "a.zarr").notes[0]


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(("model", "size"), [(1, (914_400, 609_600)), (2, None)])
def test_geotiff(tmp_path, planar, model, size):
    stored, expected = CUBE.astype("i2"), CUBE * np.arange(1, 7)
    stored[3, 4], expected[3, 4] = -9999, 0
    items = "".join(
        f'<Item name="wavelength" sample="{n}">{AXIS[n]}</Item>'
        f'<Item name="wavelength_units" sample="{n}">Micrometers</Item>'
        f'<Item name="SCALE" sample="{n}" role="scale">{n + 1}</Item>'
        for n in reversed(range(6))
    )
    tags = [
        (42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>"),
        (42113, "s", 0, "-9999"),
        (33550, "d", 3, (2, 3, 0)),
        (34735, "H", 12, (1, 1, 0, 2, 1024, 0, 1, model, 3076, 0, 1, 9002)),
    ]
    values = stored if planar == "contig" else stored.transpose(2, 0, 1)
    options = {"photometric": "minisblack", "planarconfig": planar, "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=tags, **options)
    cube = read_cube(tmp_path / "a.tif")
    assert_allclose(cube.to_array(), expected)
    assert (cube.axis.tolist(), cube.axis_unit, cube.pixel_size) == (AXIS.tolist(), "µm", size)


def test_imagej_may_have_another_unit_for_depth(tmp_path):
    about = {"axes": "ZCYX", "unit": "um", "zunit": "mm", "spacing": 0.07}
    tifffile.imwrite(
        tmp_path / "a.tif",
        counts((2, 6, 4, 5)),
        imagej=True,
        resolution=(0.1, 0.05),
        metadata=about,
    )
    assert read_cube(tmp_path / "a.tif").pixel_size == pytest.approx((70, 20, 10))


def test_groups_may_form_a_circle_but_not_nest_without_end(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a/b/cube"], file["a/b/up"] = CUBE, file
    assert_array_equal(read_cube(tmp_path / "a.h5").to_array(), CUBE)
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file.create_group("/".join("g" * 70))
    with pytest.raises(InputError, match="limit of 64"):
        read_cube(tmp_path / "a.h5")
