import pickle

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from napari_onmf import InputError, read_cube
from napari_onmf.core.errors import AmbiguousInputError
from napari_onmf.io.cubes.read import is_cube_file
from tests.io.cube_files import AXIS, counts, write_envi
from tests.io.vendor_files import write_analyze, write_esri, write_timstof

CUBE = counts()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("ending", [".hdr", ".img", ".t2m"])
def test_any_file_of_analyze_opens_it(tmp_path, order, ending):
    path = write_analyze(tmp_path, CUBE, order).with_suffix(ending)
    cube = read_cube(path)
    assert_array_equal(cube.to_array(), CUBE)
    assert_array_equal(cube.axis, range(500, 506))
    assert (cube.axis_kind, cube.pixel_size, len(cube.files)) == ("m/z", (100, 50), 3)
    assert is_cube_file(path)


def test_analyze_with_more_points_than_its_header_can_count(tmp_path):
    long = counts((2, 3, 70_000))
    assert_array_equal(read_cube(write_analyze(tmp_path, long)).to_array(), long)
    (tmp_path / "a.t2m").unlink()
    assert not is_cube_file(tmp_path / "a.hdr")
    with pytest.raises(InputError, match=r"a\.t2m is missing.*Analyze 7\.5"):
        read_cube(tmp_path / "a.hdr")


def test_an_esri_header(tmp_path):
    stored, expected = CUBE - 50, CUBE - 50
    stored[1, 2], expected[1, 2] = -9999, 0
    cube = read_cube(write_esri(tmp_path, stored, "NODATA -9999").with_suffix(".bsq"))
    assert_array_equal(cube.to_array(), expected)
    assert cube.n_pixels == 19
    with pytest.raises(InputError, match="padding"):
        read_cube(write_esri(tmp_path, stored, "BANDGAPBYTES 4"))


@pytest.mark.parametrize("kind", ["tsf", "tdf"])
def test_a_timstof_folder(tmp_path, kind):
    path = write_timstof(tmp_path, CUBE, kind)
    for given in path, *path.iterdir():
        cube = read_cube(given)
        assert_array_equal(cube.to_array(), CUBE)
        assert_allclose(cube.axis, AXIS, rtol=5e-6)
        assert (cube.path, cube.polarity, cube.pixel_size) == (path, "negative", (30, 20))
        assert cube.geometry.origin == (50, 100)
        assert is_cube_file(given)
    assert_array_equal(
        pickle.loads(pickle.dumps(cube.source)).read_channels(2, 3).ravel(), CUBE[..., 2].ravel()
    )
    assert len(list(path.iterdir())) == 2


def test_a_real_timstof_calibration_finds_a_known_lipid(real_data):
    cube = read_cube(real_data / "layouts" / "real" / "timstof" / "example_tsf.d")
    means = sum(block.sum(axis=0) for _, block in cube.source.blocks())
    strongest = cube.axis[np.argmax(means * (cube.axis > 600))]
    assert strongest == pytest.approx(885.5499, rel=3e-6)  # PI 38:4, less a proton


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("storage", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("plain", [True, False])
def test_anndata_in_any_order_of_pixels(tmp_path, storage, plain):
    y, x = np.random.default_rng(0).permutation(list(np.ndindex(4, 5)))[:18].T
    table = anndata.AnnData(storage(CUBE[y, x]))
    if plain:
        table.obsm["spatial"], table.var["mz"] = np.column_stack([x, y]) * 25.0 + 7, AXIS
    else:
        table.obs["x"], table.obs["y"] = x, pd.Categorical(y)
        table.var_names = [f"mz_{mz}" for mz in AXIS]
    table.layers["twice"] = table.X * 2
    table.write_h5ad(tmp_path / "a.h5ad")
    table.write_zarr(tmp_path / "a.zarr")
    for name in "a.h5ad", "a.zarr":
        cube = read_cube(tmp_path / name)
        assert_array_equal(cube.to_array()[y, x], CUBE[y, x])
        assert_array_equal(
            read_cube(tmp_path / name, variable="twice").to_array(), 2 * cube.to_array()
        )
        assert (cube.axis.tolist(), cube.axis_kind, cube.n_pixels) == (AXIS.tolist(), "m/z", 18)


@pytest.mark.parametrize(
    ("obsm", "cause"), [({}, "where each"), ({"spatial": np.ones((3, 2))}, "sections")]
)
def test_anndata_that_is_not_one_image(tmp_path, obsm, cause):
    anndata.AnnData(np.ones((3, 4)), obsm=obsm).write_h5ad(tmp_path / "a.h5ad")
    with pytest.raises(InputError, match=cause):
        read_cube(tmp_path / "a.h5ad")


def test_a_specim_folder_with_its_references(tmp_path):
    capture = tmp_path / "leaf" / "capture"
    capture.mkdir(parents=True)
    dark, white = counts((3, 5, 6)) / 10, counts((2, 5, 6)) + 200
    for name, values in ("leaf", CUBE), ("DARKREF_leaf", dark), ("WhiteRef_leaf", white):
        write_envi(
            capture, values, more="bbl = {1,0,1,1,1,1}", names=(f"{name}.hdr", f"{name}.raw")
        )
    raw, good = read_cube(capture.parent), [0, 2, 3, 4, 5]
    assert_array_equal(raw.to_array(), CUBE[..., good])
    assert "DARKREF_leaf" in raw.notes[-1]
    assert set(raw.files) == set(capture.iterdir())
    assert is_cube_file(capture.parent)
    with pytest.raises(AmbiguousInputError):
        read_cube(capture.parent, ask=True)
    expected = (CUBE - dark.mean(0)) / (white.mean(0) - dark.mean(0))
    cube = read_cube(capture / "leaf.raw", reflectance=True)
    assert_allclose(cube.to_array(), expected[..., good], atol=1e-6)
    assert cube.source.identity() != raw.source.identity()


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.RAW", b"\x01\xa1F\0i\0n\0", "Thermo.*imzML"),
        ("a.raw/_FUNC001.DAT", b"1", "Waters.*HDI"),
        ("a.d/analysis.baf", b"1", "Bruker.*imzML"),
        ("a.wdf", b"WDF1", "Renishaw.*text"),
        ("a.slx", b"SQLite", "SCiLS.*imzML"),
        ("a.hdf", b"\x0e\x03\x13\x01", "HDF4"),
    ],
)
def test_a_known_format_is_refused_by_name_with_its_export(tmp_path, name, content, said):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(content)
    path = tmp_path / name.split("/")[0]
    with pytest.raises(InputError, match=said) as refusal:
        read_cube(path)
    assert "damaged" not in str(refusal.value)
    assert is_cube_file(path)
