import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from napari_onmf import InputError, read_cube
from napari_onmf.core.errors import AmbiguousInputError
from napari_onmf.io.cubes.read import is_cube_file
from napari_onmf.io.text.table_layout import read_table
from tests.io.cube_files import AXIS, counts, edit, spectra_of, table_rows, write_rows

CUBE = counts(dtype="f8") / 4
PIXELS = list(np.ndindex(4, 5))

STYLES = {
    "semicolons": lambda t: t.replace(",", ";"),
    "tabs": lambda t: t.replace(",", "\t"),
    "spaces": lambda t: t.replace(",", "  "),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda t: t.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lambda t: re.sub(
        r"([^,\n]+)", lambda m: f'"{m[0]}"'.replace(".", ","), t
    ),
    "capitals": str.upper,
    "title": lambda t: "Section 3, measured 2024\n\n" + t,
    "padded title": lambda t: "Größe 5" + "," * t.split("\n")[0].count(",") + "\n" + t,
    "preamble": lambda t: "# Exported; by, a program\n#\n" + t,
    "separator hint": lambda t: "sep=,\n" + t,
    "empty rows": lambda t: t.replace("\n", "\n,,,\n\n"),
    "trailing separator": lambda t: t.replace("\n", ",\r\n"),
    "padding": lambda t: t.replace(",", " , "),
}


def write_pair(folder, in_columns=True):
    """Write SCiLS tables whose spots are in another order in each file."""
    spots = [[100 + n, 500.5 + 20 * col, -30.25 - 25 * row] for n, (row, col) in enumerate(PIXELS)]
    spectra = [
        ["m/z", *AXIS],
        *[[f"Spot {101 + n}", *CUBE[at]] for n, at in enumerate(PIXELS)][::-1],
    ]
    return (
        write_rows(folder / "a-spectra.csv", zip(*spectra, strict=True) if in_columns else spectra),
        write_rows(folder / "a-spots.csv", [["Spot index", "x", "y"], *spots]),
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("style", STYLES)
def test_the_same_table_saved_differently_gives_the_same_cube(tmp_path, style, encoding):
    path = edit(write_rows(tmp_path / "a.csv", table_rows(CUBE)), STYLES[style], encoding)
    cube = read_cube(path)
    assert_array_equal(cube.to_array(), CUBE)
    assert_array_equal(cube.axis, AXIS)
    assert (cube.geometry.origin, cube.pixel_size, cube.notes) == ((1, 1), None, ())
    assert is_cube_file(path)


@pytest.mark.parametrize("in_columns", [True, False])
@pytest.mark.parametrize("style", sorted(set(STYLES) - {"spaces"}))
def test_either_file_of_a_scils_pair_opens_it(tmp_path, style, in_columns):
    paths = [edit(path, STYLES[style]) for path in write_pair(tmp_path, in_columns)]
    for path in paths:
        cube = read_cube(path)
        assert_array_equal(cube.to_array(), CUBE)
        assert_array_equal(cube.axis, AXIS)
        assert (cube.axis_kind, cube.pixel_size, cube.path) == ("m/z", (25, 20), paths[0])
        assert cube.geometry.file_coordinates([[2, 3]]).tolist() == [[-80.25, 560.5]]
        assert is_cube_file(path)


def test_the_columns_of_a_pair_may_be_moved_and_added_to(tmp_path):
    def shuffle(text):
        return "".join(
            ",".join(["note", *line.split(",")[::-1]]) + "\n" for line in text.splitlines()
        )

    for path in [edit(path, shuffle) for path in write_pair(tmp_path)]:
        assert_array_equal(read_cube(path).to_array(), CUBE)
        assert is_cube_file(path)


def test_a_spot_list_with_two_exports_is_a_question(tmp_path):
    spectra, spots = write_pair(tmp_path)
    (tmp_path / "a-spectra-tic.csv").write_bytes(spectra.read_bytes())
    with pytest.raises(AmbiguousInputError) as asked:
        read_cube(spots)
    for name in asked.value.choices.values():
        assert read_cube(spots, **{asked.value.argument: name}).path.name == name


@pytest.mark.parametrize(("kept", "cause"), [(0, "no spot list"), (1, "is a spot list")])
def test_half_a_pair_is_explained(tmp_path, kept, cause):
    paths = write_pair(tmp_path)
    paths[1 - kept].unlink()
    with pytest.raises(InputError, match=cause):
        read_cube(paths[kept])


def test_a_feature_list_has_no_pixels(tmp_path):
    (tmp_path / "a.csv").write_text("#\nm/z;Interval Width (+/- Da);Color;Name\n1.5;0.1;#ff0000;\n")
    with pytest.raises(InputError, match="no pixels"):
        read_cube(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("step", "jitter", "digits"), [(0.05, 0, 6), (100 / 3, 0, 0), (20, 0.5, 3)]
)
def test_stage_positions_fall_on_their_raster(tmp_path, step, jitter, digits):
    rng, rows = np.random.default_rng(0), table_rows(CUBE)
    rows[0][:2] = "X (µm)", "Y (µm)"
    for row in rows[1:]:
        row[:2] = (np.array(row[:2], float) * step - 7 + rng.uniform(0, jitter, 2)).round(digits)
    cube = read_cube(write_rows(tmp_path / "a.csv", rows))
    assert_array_equal(cube.to_array(), CUBE)
    assert_allclose(cube.pixel_size, step, rtol=0.02)


def test_regions_on_rasters_of_their_own_stay_whole(tmp_path):
    rows = table_rows(CUBE)
    moved = [
        [20 * int(x) + dx, 20 * int(y) + dy, *rest]
        for dx, dy in [(0, 0), (207, 10)]
        for x, y, *rest in rows[1:]
    ]
    cube = read_cube(write_rows(tmp_path / "a.csv", [rows[0], *moved]))
    assert_array_equal(cube.to_array()[:, :5], CUBE)
    assert_array_equal(cube.to_array()[:, -5:], CUBE)
    assert "several rasters" in cube.notes[0]


@pytest.mark.parametrize(
    ("titles", "axis", "kind"),
    [
        ([f"mz_{mz}" for mz in AXIS], AXIS, "m/z"),
        ([f"{mz} nm" for mz in AXIS], AXIS, "wavelength"),
        (["Fe", "Cu", "Zn", "13C", "P31", "S"], range(6), "channel"),
    ],
)
def test_other_columns_are_not_taken_for_channels(tmp_path, titles, axis, kind):
    rows = [[n, *row, "liver", 3] for n, row in enumerate(table_rows(CUBE))]
    rows[0] = ["", "x", "y", *titles, "organ", "cluster"]
    cube = read_cube(write_rows(tmp_path / "a.csv", rows))
    assert_array_equal(cube.to_array(), CUBE)
    assert_array_equal(cube.axis, axis)
    assert cube.axis_kind == kind
    assert "organ, cluster" in cube.notes[0]


def test_a_row_for_each_value(tmp_path):
    rows = [[*at, *pair] for at, *both in spectra_of(CUBE) for pair in zip(*both, strict=True)]
    path = write_rows(tmp_path / "a.txt", [["#X", "#Y", "#Wave", "#Intensity"], *rows], "\t")
    assert_array_equal(read_cube(path).to_array(), CUBE)
    assert is_cube_file(path)


def test_empty_cells_are_missing_values(tmp_path):
    rows = table_rows(CUBE)
    rows[2][3], rows[3][-1] = "NA", ""
    values = read_cube(write_rows(tmp_path / "a.csv", rows)).to_array()
    assert np.argwhere(np.isnan(values)).tolist() == [[0, 1, 1], [0, 2, 5]]


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        (4, "high", "Line 10 .* 'high' in column 5"),
        (4, "1,234", "mixes decimal marks"),
        (4, "1;2", "Line 10 .* 9 cells"),
        (0, "#DIV/0!", "Line 10 .* '#DIV/0!'"),
        (0, "", "Line 10 .* no position"),
        (0, "900000000", "limit"),
    ],
)
def test_a_bad_cell_is_pointed_out(tmp_path, column, cell, cause):
    rows = table_rows(CUBE)
    rows[9][column] = cell
    with pytest.raises(InputError, match=cause):
        read_cube(write_rows(tmp_path / "a.csv", rows, ";"))


def test_a_comma_that_may_mark_thousands_is_not_guessed_at(tmp_path):
    path = write_rows(tmp_path / "a.tsv", [["x", "y", "a"], [1, 1, "1,234"], [2, 1, 999]], "\t")
    with pytest.raises(InputError, match="decimals or thousands"):
        read_cube(path)


def test_a_table_keeps_its_text_columns(tmp_path):
    (tmp_path / "a.csv").write_bytes(
        'X;Y;Class\n1;2;"Nekrose; früh"\n3;4,5;x\n5;6\n'.encode("cp1252")
    )
    table = read_table(tmp_path / "a.csv")
    assert table.text(table.find("label", "class")) == ["Nekrose; früh", "x", ""]
    assert table.numbers([0, 1]).tolist() == [[1, 2], [3, 4.5], [5, 6]]


@pytest.mark.parametrize(
    "titles", [["mass", "intensity"], ["band", "value"], ["m/z", "intensity", "normalised"]]
)
def test_a_row_for_each_value_under_other_titles(tmp_path, titles):
    rows = [[x, y, AXIS[k], CUBE[y, x, k], 1][: 2 + len(titles)] for y, x, k in np.ndindex(4, 5, 6)]
    write_rows(tmp_path / "a.csv", [["x", "y", *titles], *rows])
    assert_array_equal(read_cube(tmp_path / "a.csv").to_array(), CUBE)
    write_rows(tmp_path / "a.csv", [["x", "y", "energy", *titles[1:]], *rows])
    with pytest.raises(InputError, match="several rows for each position"):
        read_cube(tmp_path / "a.csv")


def test_a_second_pair_of_coordinates_is_not_two_channels(tmp_path):
    rows = [[20 * x, 20 * y, y, x, *CUBE[y, x]] for y, x in PIXELS]
    write_rows(tmp_path / "a.csv", [["x_um", "y_um", "row", "col", *"ABCDEF"], *rows])
    cube = read_cube(tmp_path / "a.csv")
    assert_array_equal(cube.to_array(), CUBE)
    assert cube.pixel_size == (20, 20)
