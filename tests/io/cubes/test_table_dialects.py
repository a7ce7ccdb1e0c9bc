import gzip
import re
import tracemalloc
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_onmf import InputError, read_cube
from napari_onmf.io.cubes.read import is_cube_file
from napari_onmf.io.text import decoding, table
from napari_onmf.io.text.table_layout import read_table
from tests.io import vendor_files as vendor
from tests.io.cube_files import AXIS, counts, table_rows, write_rows

CUBE = counts(dtype="f8") / 4
# The rows of each dialect, the kind of its axis, its pixel size, and a word of its note.
DIALECTS = {
    "labspec": (vendor.labspec, "wavenumber", (2, 3), None),
    "labspec, y first": (partial(vendor.labspec, order="YX"), "wavenumber", (2, 3), None),
    "labspec, bare": (
        partial(vendor.labspec, comments=False),
        "channel",
        None,
        "taken for x and y",
    ),
    "wire": (vendor.wire, "wavenumber", (2.5, 2.5), "WiRE"),
    "witec": (vendor.witec, "wavenumber", None, None),
    "metaspace": (vendor.metaspace, "m/z", None, None),
    "waters": (vendor.waters, "m/z", (50, 50), "pixel, function, scan"),
    "quasar": (vendor.quasar, "channel", None, None),
    "r": (vendor.r_table, "channel", None, "left out"),
    "r, unquoted": (partial(vendor.r_table, quote=""), "channel", None, "left out"),
    "laser ablation": (vendor.laser_ablation, "channel", (20, 20), "time"),
}


def decimal_commas(text):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text)


def padded(text):
    width = max(line.count("\t") for line in text.splitlines())
    return "".join(line + "\t" * (width - line.count("\t")) + "\n" for line in text.splitlines())


VARIANTS = {
    "clean": str.encode,
    "commas": lambda t: t.replace("\t", ",").encode(),
    "semicolons and decimal commas": lambda t: decimal_commas(t).replace("\t", ";").encode(),
    "decimal commas": lambda t: decimal_commas(t).encode(),
    "windows": lambda t: t.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda t: t.replace("\n", "\r").encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
    "blank rows": lambda t: t.replace("\n", "\n\t\t\n\n").encode(),
    "padded": lambda t: padded(t).encode(),
    "title": lambda t: f"Map of section 3\n{t}".encode(),
    "capitals": lambda t: t.upper().encode(),
    "small letters": lambda t: t.lower().encode(),
    "gzip": lambda t: gzip.compress(t.encode()),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_gives_its_cube_however_it_was_saved(tmp_path, dialect):
    rows, kind, size, note = DIALECTS[dialect]
    text = write_rows(tmp_path / "a.txt", rows(CUBE), "\t").read_bytes().decode()
    for variant, save in VARIANTS.items():
        path = tmp_path / ("b.txt.gz" if variant == "gzip" else "b.txt")
        path.write_bytes(save(text))
        cube = read_cube(path)
        assert_array_equal(cube.to_array(), CUBE, variant)
        assert_array_equal(cube.axis, range(6) if dialect == "laser ablation" else AXIS, variant)
        assert (cube.axis_kind, cube.pixel_size, cube.name) == (kind, size, "b"), variant
        assert [note.lower() in said.lower() for said in cube.notes] == [True] * bool(note), variant
        assert is_cube_file(path), variant


@pytest.mark.parametrize("clock", ["Elapsed", "t (s)", "Timestamp", "Zeit"])
def test_elements_keep_their_names_and_a_clock_is_no_channel(tmp_path, clock):
    cube = read_cube(write_rows(tmp_path / "a.csv", vendor.laser_ablation(CUBE, clock)))
    assert cube.channel_names == ("23Na", "31P", "[56Fe]", "Cu63", "Ti", "Sc")
    assert clock in cube.notes[0]


def test_metaspace_ions_are_named_and_pixels_without_values_are_unmeasured(tmp_path):
    rows = vendor.metaspace(CUBE)
    for row in rows[2:]:
        row[5] = '""'
    cube = read_cube(write_rows(tmp_path / "a.csv", rows))
    assert (cube.channel_names[1], np.argwhere(~cube.mask).tolist()) == ("C1H9 M-H", [[1, 0]])


@pytest.mark.parametrize("title", ["1,003.5", "1.003,5", "1\xa0003,5"])
@pytest.mark.parametrize("unit", ["", " 1/cm"])
def test_thousands_in_a_title_stay_part_of_its_position(tmp_path, title, unit):
    (tmp_path / "a.txt").write_text(f"x\ty\t815{unit}\t{title}{unit}\n0\t0\t1\t2\n", "utf-8")
    assert read_cube(tmp_path / "a.txt").axis.tolist() == [815, 1003.5]


def test_a_row_of_totals_is_no_ion_and_remarks_may_follow_a_commented_header(tmp_path):
    rows = vendor.metaspace(CUBE)
    with pytest.raises(InputError, match="is a total"):
        read_cube(write_rows(tmp_path / "a.csv", [*rows, ["Total", "", *rows[-1][2:]]]))
    header, *rows = vendor.wire(CUBE)
    path = write_rows(tmp_path / "a.txt", [header, ["# Exported on Monday"], *rows], "\t")
    assert_array_equal(read_cube(path).to_array(), CUBE)


def test_a_missing_last_title_is_not_taken_for_row_names(tmp_path):
    rows = table_rows(CUBE)
    with pytest.raises(InputError, match="7 titles for 8 columns"):
        read_cube(write_rows(tmp_path / "a.csv", [rows[0][:-1], *rows[1:]]))


@pytest.mark.parametrize("piece", [7, 64])
def test_where_the_text_is_cut_into_pieces_does_not_matter(tmp_path, monkeypatch, piece):
    monkeypatch.setattr(decoding, "_PIECE", piece)
    (tmp_path / "a.csv").write_bytes(
        b'x,y,class\r\n1,2,"a\r\nb"\r\n\r\n# c\r\n3,4,d\r\n5,6,"e\r\n"'
    )
    found = read_table(tmp_path / "a.csv")
    assert (found.text(2), found.line_of(1)) == (["a b", "d", "e"], 6)
    for rows in vendor.wire, vendor.witec, table_rows:
        assert_array_equal(read_cube(write_rows(tmp_path / "b.csv", rows(CUBE))).to_array(), CUBE)


def test_a_table_is_not_held_as_text(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "_PIECE", 2**14)
    values = np.random.default_rng(0).random((40, 50, 100))
    rows = [[x, y, *values[y, x]] for y, x in np.ndindex(40, 50)]
    path = write_rows(tmp_path / "a.csv", [["x", "y", *range(100, 200)], *rows])
    read_cube(path)
    tracemalloc.start()
    read_cube(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # NumPy 2.5 reports an array twice while it is resized in place.
    assert peak < 2.25 * values.nbytes < path.stat().st_size


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", lambda: b"1," * 2**23 + b"1", "longer than the limit"),
        ("a.csv", lambda: b"1," * 2**20, "one long line"),
        (
            "a.csv.gz",
            lambda: gzip.compress(b"x,y,1\n" + b"1,2,3\n" * 99)[:-9],
            "cannot be unpacked",
        ),
    ],
)
def test_text_that_is_no_table_is_refused(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content())
    with pytest.raises(InputError, match=cause):
        read_cube(tmp_path / name)


def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch):
    def exhausted(*_):
        raise MemoryError

    monkeypatch.setattr(table.TextTable, "number_groups", exhausted)
    with pytest.raises(InputError, match="not enough memory"):
        read_cube(write_rows(tmp_path / "a.csv", table_rows(CUBE)))


def test_a_commented_header_holds_whatever_follows_it(tmp_path):
    header, first, *rows = vendor.wire(CUBE)
    path = write_rows(tmp_path / "a.txt", [["\t".join(header)], first, *rows], ";")
    assert_array_equal(read_cube(path).to_array(), CUBE)
    with pytest.raises(InputError, match=r"Line 2 .* 'about 0'"):
        read_cube(write_rows(tmp_path / "a.txt", [header, ["about 0", *first[1:]], *rows], "\t"))


def test_row_names_beside_an_empty_last_column(tmp_path):
    header, *rows = vendor.r_table(CUBE)
    path = write_rows(tmp_path / "a.txt", [header, *([*row[:-1], ""] for row in rows)], "\t")
    assert_array_equal(read_cube(path).to_array()[..., :-1], CUBE[..., :-1])
