"""NumPy, MATLAB, HDF5, Zarr and TIFF."""

import gc
import pickle
import struct
import tempfile
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from scipy.io import savemat

from napari_onmf import InputError, read_cube
from napari_onmf.core.errors import AmbiguousInputError
from napari_onmf.io import limits
from napari_onmf.io.cubes import stored
from napari_onmf.io.cubes.arrays import matlab
from napari_onmf.io.cubes.read import is_cube_file
from tests.io.cube_files import AXIS, counts

CUBE = counts((7, 5, 6), "f8")
BANDS_FIRST = np.ascontiguousarray(CUBE.transpose(2, 0, 1))


def save_hdf5(path, arrays, **options):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **options)


def save_mat73(path, arrays):
    save_hdf5(path, {name: np.atleast_2d(array).T for name, array in arrays.items()})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_zarr(path, arrays, version=3):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    for name, array in arrays.items():
        group.create_array(name, data=np.asarray(array))


WRITERS = {
    "stored.npz": lambda path, arrays: np.savez(path, **arrays),
    "packed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v5.mat": savemat,
    "v73.mat": save_mat73,
    "plain.h5": save_hdf5,
    "packed.h5": lambda path, arrays: save_hdf5(path, arrays, compression="gzip"),
    "v2.zarr": lambda path, arrays: save_zarr(path, arrays, 2),
    "v3.zarr": save_zarr,
}


def assert_holds(cube, expected):
    source = pickle.loads(pickle.dumps(cube.source))
    table = expected.reshape(-1, expected.shape[-1])
    assert_array_equal(cube.to_array(), expected, strict=True)
    assert_array_equal(source.read(3, 13), table[3:13])
    assert_array_equal(source.read_channels(1, 4), table[:, 1:4])


@pytest.mark.parametrize(
    "array", [CUBE, BANDS_FIRST, np.asfortranarray(CUBE)], ids=["last", "first", "F"]
)
@pytest.mark.parametrize("name", WRITERS)
def test_the_cube_and_its_axis_are_found_without_asking(tmp_path, name, array):
    others = {"truth": np.ones((7, 5)), "photo": np.ones((9, 9, 3)), "pixel_size": [20.0, 30.0]}
    WRITERS[name](tmp_path / name, {"data": array, "mz": AXIS, **others})
    cube = read_cube(tmp_path / name)
    assert_holds(cube, CUBE)
    assert_array_equal(cube.axis, AXIS)
    assert (cube.axis_kind, cube.pixel_size, cube.notes) == ("m/z", (20, 30), ())
    assert is_cube_file(tmp_path / name)


@pytest.mark.parametrize("name", WRITERS)
def test_two_cubes_are_a_question(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, {"raw": CUBE, "corrected": CUBE + 1})
    with pytest.raises(AmbiguousInputError) as asked:
        read_cube(path)
    assert (asked.value.argument, set(asked.value.choices.values())) == (
        "variable",
        {"raw", "corrected"},
    )
    assert_holds(read_cube(path, variable="corrected"), CUBE + 1)
    with pytest.raises(InputError, match="no cube called 'other'"):
        read_cube(path, variable="other")


@pytest.mark.parametrize("shape", [(6, 9, 9), (40, 7, 9)])
def test_what_looks_like_a_stack_of_images_is_a_question(tmp_path, shape):
    np.save(tmp_path / "a.npy", counts(shape, ">i2"))
    with pytest.raises(AmbiguousInputError) as asked:
        read_cube(tmp_path / "a.npy")
    assert (asked.value.argument, set(asked.value.choices.values())) == ("channel_axis", {0, 1, 2})
    cube = read_cube(tmp_path / "a.npy", channel_axis=0)
    assert_holds(cube, np.moveaxis(counts(shape, "i2"), 0, -1))
    with pytest.raises(InputError, match="channel_axis=3"):
        read_cube(tmp_path / "a.npy", channel_axis=3)


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat"])
def test_a_matlab_matrix_runs_down_the_columns(tmp_path, name):
    matrix = np.column_stack([CUBE[row, col] for col in range(5) for row in range(7)])
    WRITERS[name](tmp_path / name, {"Y": matrix, "nRow": 7, "nCol": 5})
    assert_holds(read_cube(tmp_path / name), CUBE)
    assert matlab.list_variables(tmp_path / name)["Y"].shape == (6, 35)
    assert_array_equal(matlab.list_variables(tmp_path / name)["Y"].load(name), matrix)


def test_a_cube_in_a_matlab_structure(tmp_path):
    savemat(tmp_path / "a.mat", {"scan": {"cube": CUBE, "wavelength": AXIS, "by": "text"}})
    cube = read_cube(tmp_path / "a.mat")
    assert_holds(cube, CUBE)
    assert_array_equal(cube.axis, AXIS)


def test_pickles_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", CUBE.astype(object))
    with pytest.raises(InputError, match="Pickled"):
        read_cube(tmp_path / "a.npy")


def test_an_npz_member_cannot_claim_more_than_it_holds(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("a.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (9000, 9000, 900)}
        np.lib.format.write_array_header_1_0(member, header)
    with pytest.raises(InputError, match="its header describes"):
        read_cube(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.tif"])
def test_extreme_inflation_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "_ROOMY_BYTES", 2**20)
    path, zeros = tmp_path / name, np.zeros((5, 400, 500))
    if name == "a.npz":
        np.savez_compressed(path, zeros)
    elif name == "a.mat":
        savemat(path, {"a": zeros}, do_compression=True)
    else:
        tifffile.imwrite(path, zeros, compression="zlib", rowsperstrip=400)
    with pytest.raises(InputError, match="claims to unpack"):
        read_cube(path, channel_axis=0)


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_hdf5_never_reads_another_file(tmp_path, kind):
    other = str(tmp_path / "other.h5")
    save_hdf5(other, {"cube": CUBE})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if kind == "link":
            file["cube"] = h5py.ExternalLink(other, "cube")
        elif kind == "storage":
            file.create_dataset("cube", CUBE.shape, "u1", external=[(other, 0, CUBE.size)])
        else:
            layout = h5py.VirtualLayout(CUBE.shape, "f8")
            layout[:] = h5py.VirtualSource(other, "cube", CUBE.shape)
            file.create_virtual_dataset("cube", layout)
    with pytest.raises(InputError, match="other files"):
        read_cube(tmp_path / "a.h5")
    assert is_cube_file(tmp_path / "a.h5")


def test_a_huge_claimed_grid_is_refused(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("cube", (10**6, 10**6, 9), "f4", chunks=(8, 8, 9))
    with pytest.raises(InputError, match="limit"):
        read_cube(tmp_path / "a.h5")


@pytest.mark.parametrize("chunks", [(1, 7, 5), (4, 6, 2)])
def test_chunks_that_span_the_image_are_unpacked_once(tmp_path, monkeypatch, chunks):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    monkeypatch.setattr(stored, "BLOCK_BYTES", 100)
    save_hdf5(tmp_path / "a.h5", {"cube": BANDS_FIRST}, chunks=chunks, compression="gzip")
    cube = read_cube(tmp_path / "a.h5", channel_axis=0)
    assert_holds(cube, CUBE)
    (tmp_path / "a.h5").unlink()
    assert_array_equal(cube.to_array(), CUBE)
    del cube
    gc.collect()
    assert not list(scratch.iterdir())


def test_zarr_dimension_names_place_the_channels(tmp_path):
    zarr.create_array(tmp_path / "a", data=BANDS_FIRST, dimension_names=["wavelength", "y", "x"])
    assert is_cube_file(tmp_path / "a")
    assert_holds(read_cube(tmp_path / "a"), CUBE)


def test_ome_zarr(tmp_path):
    path = tmp_path / "a.ome.zarr"
    save_zarr(path, {"0": BANDS_FIRST[None, :, None], "1": BANDS_FIRST[None, :, None, ::2, ::2]}, 2)
    scale = {"type": "scale", "scale": [1, 1, 1, 20, 30]}
    levels = [{"path": "0", "coordinateTransformations": [scale]}, {"path": "1"}]
    axes = [{"name": name, "unit": "micrometer"} for name in "tczyx"]
    attributes = zarr.open_group(path).attrs
    attributes["multiscales"] = [{"axes": axes, "datasets": levels}]
    assert not is_cube_file(path)
    attributes["omero"] = {"channels": [{"label": f"m/z {mz}"} for mz in AXIS]}
    assert is_cube_file(path)
    cube = read_cube(path)
    assert_holds(cube, CUBE)
    assert (cube.axis.tolist(), cube.pixel_size, cube.name) == (AXIS.tolist(), (20, 30), "a")


@pytest.mark.parametrize(
    "storage", [{}, {"byteorder": ">"}, {"compression": "zlib"}, {"tile": (16, 16)}], ids=str
)
def test_ome_tiff(tmp_path, storage):
    names = {"Name": [f"m/z {mz}" for mz in AXIS]}
    metadata = {"axes": "CYX", "Channel": names, "PhysicalSizeX": 30, "PhysicalSizeY": 20}
    tifffile.imwrite(tmp_path / "a.ome.tif", BANDS_FIRST, metadata=metadata, **storage)
    cube = read_cube(tmp_path / "a.ome.tif")
    assert_holds(cube, CUBE)
    assert (cube.axis.tolist(), cube.axis_kind, cube.pixel_size) == (AXIS.tolist(), "m/z", (20, 30))
    assert is_cube_file(tmp_path / "a.ome.tif")


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("array", "options"),
    [
        (BANDS_FIRST, {"metadata": None}),
        (BANDS_FIRST, {"planarconfig": "separate", "photometric": "minisblack"}),
        (CUBE, {"planarconfig": "contig", "photometric": "minisblack"}),
    ],
)
def test_plain_tiff(tmp_path, array, options, compression):
    tifffile.imwrite(tmp_path / "a.tif", array, compression=compression, **options)
    assert_holds(read_cube(tmp_path / "a.tif"), CUBE)


def test_an_imagej_stack_of_sections(tmp_path):
    stack = counts((2, 6, 7, 5))
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 50}
    tifffile.imwrite(
        tmp_path / "a.tif", stack, imagej=True, resolution=(0.1, 0.05), metadata=metadata
    )
    cube = read_cube(tmp_path / "a.tif")
    assert_holds(cube, np.moveaxis(stack, 1, -1))
    assert cube.pixel_size == pytest.approx((50, 20, 10))


def test_an_array_saved_as_tiff_is_a_question(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", CUBE)
    with pytest.raises(AmbiguousInputError):
        read_cube(tmp_path / "a.tif")
    assert_holds(read_cube(tmp_path / "a.tif", channel_axis=-1), CUBE)


def test_ordinary_files_are_left_to_napari(tmp_path):
    picture = np.zeros((20, 30, 3), np.uint8)
    tifffile.imwrite(tmp_path / "rgb.tif", picture)
    tifffile.imwrite(tmp_path / "stack.tif", np.zeros((40, 20, 30)))
    tifffile.imwrite(tmp_path / "dyes.ome.tif", np.zeros((5, 20, 30)), metadata={"axes": "CYX"})
    np.save(tmp_path / "image.npy", picture[..., 0])
    np.save(tmp_path / "rgb.npy", picture)
    zarr.create_array(tmp_path / "volume.zarr", data=CUBE)
    savemat(tmp_path / "labels.mat", {"truth": picture[..., 0]})
    (tmp_path / "picture.png").write_bytes(b"\x89PNG")
    (tmp_path / "points.csv").write_text("index,axis-0,axis-1\n0,1.5,2.5\n")
    (tmp_path / "truth.csv").write_text("x,y,class\n1,2,tumour\n")
    (tmp_path / "radiance.hdr").write_text("#?RADIANCE\n")
    assert [path.name for path in [tmp_path, *tmp_path.iterdir()] if is_cube_file(path)] == []


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("none.npy", {}, "does not exist"),
        ("a.png", {}, "not in a format"),
        ("a.npy", {}, "empty"),
        ("a.npy", {"bin_width": 1}, "does not apply"),
    ],
)
def test_what_is_no_cube_is_explained(tmp_path, name, options, cause):
    (tmp_path / "a.png").touch()
    (tmp_path / "a.npy").touch()
    with pytest.raises(InputError, match=cause):
        read_cube(tmp_path / name, **options)


@pytest.mark.parametrize("vectors", [{"x_um": 5}, {"x_axis": 5, "y_axis": 7}])
def test_stage_positions_are_not_the_spectral_axis(tmp_path, vectors):
    np.savez(tmp_path / "a.npz", cube=CUBE, **{k: np.arange(n) for k, n in vectors.items()})
    assert_holds(read_cube(tmp_path / "a.npz"), CUBE)


@pytest.mark.parametrize("compression", [None, "gzip"])
def test_a_fill_value_is_no_signal(tmp_path, compression):
    stored, expected = CUBE.astype("u2"), CUBE.astype("u2")
    stored[2], expected[2] = 65535, 0
    with h5py.File(tmp_path / "a.nc", "w") as file:
        dataset = file.create_dataset("radiance", data=stored, compression=compression)
        dataset.attrs.update({"_FillValue": [65535], "scale_factor": 0.1})
    cube = read_cube(tmp_path / "a.nc")
    assert_array_equal(cube.to_array(), expected)
    assert_array_equal(cube.mask, expected.any(axis=-1))
    assert_array_equal(cube.ion_image(2), expected[..., 2])
    assert "65535" in cube.notes[-2]
    assert "scale factor" in cube.notes[-1]


@pytest.mark.parametrize("packed", [False, True])
def test_a_picture_does_not_hide_the_cube_in_a_structure(tmp_path, packed):
    scan = {"cube": CUBE, "by": "me", "steps": np.array([1, "two"], object), "none": []}
    savemat(tmp_path / "a.mat", {"rgb": CUBE[..., :3], "scan": scan}, do_compression=packed)
    assert_holds(read_cube(tmp_path / "a.mat"), CUBE)


def element(kind, content, length=None):
    return struct.pack("<II", kind, length or len(content)) + content + bytes(-len(content) % 8)


def array_element(array_class, shape, content, length=None):
    flags = element(6, struct.pack("<II", array_class, 0))
    dimensions = element(5, struct.pack(f"<{len(shape)}i", *shape))
    return element(14, flags + dimensions + element(1, b"a") + content, length)


def structure(field, length=None):
    names = struct.pack("<HHi", 5, 4, 8) + element(1, b"cube\0\0\0\0")
    return array_element(2, (1, 1), names + field, length)


@pytest.mark.parametrize(
    ("variable", "cause"),
    [
        (lambda: array_element(6, (2, 2, 5), element(9, bytes(2**25)), 232), "declared length"),
        (lambda: structure(array_element(6, (2, 2, 5), element(9, b"", 2**31))), "declared length"),
        (lambda: structure(array_element(1, (2**14, 2**14), b"")), "268,435,456 items"),
        (lambda: structure(array_element(4, (1, 2**30), element(16, b""))), "items"),
        (lambda: structure(array_element(6, (2, 2, 5), b""), 2**31), "500 times"),
    ],
)
def test_a_matlab_variable_cannot_outgrow_its_declared_size(tmp_path, variable, cause):
    packed = zlib.compress(variable(), 1)
    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    (tmp_path / "a.mat").write_bytes(header + struct.pack("<II", 15, len(packed)) + packed)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read_cube(tmp_path / "a.mat")
        assert tracemalloc.get_traced_memory()[1] < 2**27
    finally:
        tracemalloc.stop()


def test_what_is_not_a_cube_file_is_sent_to_the_right_function(tmp_path):
    with pytest.raises(InputError, match="from_array"):
        read_cube(CUBE)
    (tmp_path / "a.onmf").write_bytes(b"PK")
    with pytest.raises(InputError, match="load_result"):
        read_cube(tmp_path / "a.onmf")
