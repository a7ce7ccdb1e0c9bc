"""Arrays, axes, columns and formats are chosen by evidence, or the reader asks."""

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from napari_onmf import InputError, read_cube, read_truth
from napari_onmf.core.errors import AmbiguousInputError
from tests.io.cube_files import AXIS, counts, spectra_of, table_rows, write_imzml, write_rows

CUBE = counts()
PREVIEW = counts((30, 40, 3), "u1")


def write_h5(folder, arrays, attributes=None):
    with h5py.File(folder / "scan.h5", "w") as file:
        for name, values in arrays.items():
            file[name] = values
        for name, entries in (attributes or {}).items():
            file[name].attrs.update(entries)
    return folder / "scan.h5"


@pytest.mark.parametrize("other", [PREVIEW, counts((50, 8, 9))])
def test_the_array_with_a_spectral_axis_is_the_cube(tmp_path, other):
    padded = np.moveaxis(CUBE, -1, 0)[:, None, None]
    arrays = {"a/voltages": other, "b/image": padded, "b/wavelength": AXIS}
    cube = read_cube(write_h5(tmp_path, arrays))
    assert_array_equal(cube.to_array(), CUBE)
    assert_array_equal(cube.axis, AXIS)


@pytest.mark.parametrize(
    "arrays",
    [
        {"preview": PREVIEW, "values": CUBE.reshape(20, 6), "mz": AXIS},
        {"log": counts((4, 5, 7)), "values": counts((300, 40))},
        {"one": counts((8, 9, 20)), "two": counts((8, 9, 30))},
    ],
)
def test_without_evidence_the_reader_asks(tmp_path, arrays):
    with pytest.raises(AmbiguousInputError) as caught:
        read_cube(write_h5(tmp_path, arrays))
    assert caught.value.argument == "variable"


@pytest.mark.parametrize("order", [(2, 0, 1), (0, 2, 1), (0, 1, 2)])
def test_vectors_beside_a_stack_name_its_axes(tmp_path, order):
    vectors = {
        "photon_energy": AXIS,
        "sample_y": 2.5 * np.arange(4),
        "sample_x": 2.5 * np.arange(5),
    }
    arrays = {f"entry/{k}": v for k, v in ({"data": CUBE.transpose(order)} | vectors).items()}
    units = {f"entry/sample_{axis}": {"units": "um"} for axis in "xy"}
    cube = read_cube(write_h5(tmp_path, arrays, units))
    assert_array_equal(cube.to_array(), CUBE)
    assert (cube.axis.tolist(), cube.pixel_size) == (AXIS.tolist(), (2.5, 2.5))


def test_each_scan_of_a_file_keeps_its_own_axis(tmp_path):
    arrays = {"a/data": CUBE, "a/mz": AXIS, "b/data": CUBE, "b/mz": AXIS + 100}
    assert_array_equal(read_cube(write_h5(tmp_path, arrays), variable="b/data").axis, AXIS + 100)


@pytest.mark.parametrize(
    ("entries", "size"),
    [
        ({"pixel_size_x_um": 20, "pixel_size_y_um": 30}, (30, 20)),
        ({"StepSize": 0.05, "StepSizeUnit": "mm"}, (50, 50)),
        ({"step_size": 3}, None),
    ],
)
def test_a_pixel_size_is_found_in_any_group_above_the_cube(tmp_path, entries, size):
    path = write_h5(tmp_path, {"a/b/cube": CUBE, "a/b/mz": AXIS}, {"/": entries})
    assert read_cube(path).pixel_size == size


def test_anndata_is_placed_by_its_raster_and_not_by_a_photograph(tmp_path):
    y, x = np.indices((20, 24)).reshape(2, -1)
    values = counts((20, 24, 6))
    obs = pd.DataFrame({"ion_image_pixel_x": x, "ion_image_pixel_y": y}, list(map(str, range(480))))
    table = anndata.AnnData(values.reshape(480, 6), obs, pd.DataFrame({"mz": AXIS}, [*"abcdef"]))
    table.obsm["spatial"] = 7.3 * np.column_stack([x - 0.06 * y, y + 0.06 * x])
    table.write_h5ad(tmp_path / "a.h5ad")
    assert_array_equal(read_cube(tmp_path / "a.h5ad").to_array(), values)
    root = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    root.attrs.update({"pixel_size_x_um": 20.0, "pixel_size_y_um": 25.0})
    anndata.io.write_elem(root.create_group("tables"), "section", table)
    assert read_cube(tmp_path / "a.zarr").pixel_size == (25, 20)


@pytest.mark.parametrize("title", ["450.0 - 550.0", "500.0/600.5", "area 500", "PC1", "mean"])
def test_a_derived_column_is_no_channel(tmp_path, title):
    header, *rows = table_rows(CUBE)
    cube = read_cube(write_rows(tmp_path / "a.csv", [[*header, title], *([*r, 7] for r in rows)]))
    assert_array_equal(cube.to_array(), CUBE)
    assert title in cube.notes[0]


def test_a_column_that_quasar_calls_meta_is_no_channel(tmp_path):
    header, *rows = table_rows(CUBE)
    top = [["map_x", "map_y", *header[2:], 475], ["c"] * 9, ["meta", "meta", *[""] * 6, "meta"]]
    cube = read_cube(write_rows(tmp_path / "a.tab", [*top, *([*r, 7] for r in rows)], "\t"))
    assert_array_equal(cube.axis, AXIS)


def long_rows():
    return [[x, y, AXIS[k], CUBE[y, x, k]] for y, x, k in np.ndindex(CUBE.shape)]


def test_pixels_that_overlapping_regions_list_twice_count_once(tmp_path):
    wide, long = table_rows(CUBE), [["x", "y", "mz", "intensity"], *long_rows()]
    for rows in wide, long:
        cube = read_cube(write_rows(tmp_path / "a.csv", rows + rows[7:13]))
        assert_array_equal(cube.to_array(), CUBE)
    other = [*wide[1][:2], *[1] * 6]  # another shot at the same place
    cube = read_cube(write_rows(tmp_path / "a.csv", [*wide, other]))
    assert_array_equal(cube.spectrum(0, 0), CUBE[0, 0] + 1)


def test_tables_without_the_usual_titles(tmp_path):
    assert_array_equal(read_cube(write_rows(tmp_path / "a.txt", long_rows())).to_array(), CUBE)
    places = [f"xy_{x + 1}_{y + 1}" for y, x in np.ndindex(4, 5)]
    by_channel = [[f"mz_{mz}", *CUBE[..., k].ravel()] for k, mz in enumerate(AXIS)]
    matrix = [["names", *places], *by_channel]
    for rows in matrix, zip(*matrix, strict=True):
        cube = read_cube(write_rows(tmp_path / "a.tabular", rows, "\t"))
        assert_array_equal(cube.to_array(), CUBE)
        assert_allclose(cube.axis, AXIS)


def test_a_bad_cell_in_the_first_row_drops_no_channel(tmp_path):
    places = [f"xy_{x + 1}_{y + 1}" for y, x in np.ndindex(4, 5)]
    rows = [[*places, "names"], *([*CUBE[..., k].ravel(), f"mz_{m}"] for k, m in enumerate(AXIS))]
    rows[1][1] = "NA"
    assert_allclose(read_cube(write_rows(tmp_path / "a.tsv", rows, "\t")).axis, AXIS)
    rows = [["x", "y", "Na", "P", "Fe", "Cu", "Zn", "S"], *table_rows(CUBE)[1:]]
    rows[1][3] = "#DIV/0!"
    with pytest.raises(InputError, match=r"Line 2 .* '#DIV/0!' in column 4"):
        read_cube(write_rows(tmp_path / "a.csv", rows))


WRITERS = {
    "a.npy": lambda path: np.save(path, CUBE),
    "a.npz": lambda path: np.savez(path, cube=CUBE),
    "a.mat": lambda path: savemat(path, {"cube": CUBE}),
    "scan.h5": lambda path: write_h5(path.parent, {"cube": CUBE}),
    "a.tif": lambda path: tifffile.imwrite(path, CUBE, photometric="minisblack"),
    "a.csv": lambda path: write_rows(path, table_rows(CUBE)),
}


@pytest.mark.parametrize("ending", ["", ".nxs", ".dat", ".txt", ".mat"])
@pytest.mark.parametrize("name", WRITERS)
def test_the_content_counts_for_more_than_the_ending(tmp_path, name, ending):
    WRITERS[name](tmp_path / name)
    path = (tmp_path / name).rename(tmp_path / f"b{ending}")
    assert_array_equal(read_cube(path, channel_axis=2).to_array(), CUBE)


@pytest.mark.parametrize("name", ["section.xml", "section.mzML", "section.imzML.txt"])
def test_imzml_under_another_ending(tmp_path, name):
    path = write_imzml(tmp_path, spectra_of(CUBE)).rename(tmp_path / name)
    assert_array_equal(read_cube(path).to_array(), CUBE)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [("a.0", b"\n\n\xfe\xfe", "OPUS.*ENVI"), ("a.itm", b"ITStrF", "IONTOF.*imzML")],
)
def test_a_vendors_file_is_named_with_the_export_to_use(tmp_path, name, start, words):
    (tmp_path / name).write_bytes(start + bytes(range(256)))
    with pytest.raises(InputError, match=words):
        read_cube(tmp_path / name)


@pytest.mark.parametrize("title", ["Spot index", "Spot name", "whatever", None])
def test_a_list_of_spots_is_one_class(tmp_path, title):
    cube = read_cube(write_rows(tmp_path / "a.csv", table_rows(CUBE)))
    rows = [[title, "x", "y"], *([5 * y + x, x + 1, y + 1] for y, x in np.ndindex(3, 4))]
    path = write_rows(tmp_path / "lesion.csv", rows if title else [row[1:] for row in rows])
    assert_array_equal(read_truth(path, cube).labels, np.pad(np.ones((3, 4)), (0, 1)))


CORNERS = (1, 0), (4, 0), (4, 2), (1, 2)
HALO = """<Annotations><Annotation Name="tumour"><Regions><Region Type="Polygon" NegativeROA="0">
<Vertices>{}</Vertices></Region></Regions></Annotation></Annotations>"""
ASAP = """<ASAP_Annotations><Annotations><Annotation Name="a" Type="Polygon" PartOfGroup="tumour">
<Coordinates>{}</Coordinates></Annotation></Annotations></ASAP_Annotations>"""


@pytest.mark.parametrize(
    ("name", "text", "tag"), [("a.annotations", HALO, "V"), ("a.bak", ASAP, "Coordinate")]
)
def test_regions_of_other_pathology_programs(tmp_path, name, text, tag):
    corners = "".join(f'<{tag} X="{x}" Y="{y}"/>' for x, y in CORNERS)
    (tmp_path / name).write_text(text.format(corners))
    truth = read_truth(tmp_path / name, CUBE)
    assert_array_equal(truth.labels, np.pad(np.ones((2, 3)), ((0, 2), (1, 1))))
    assert truth.names == {1: "tumour"}
