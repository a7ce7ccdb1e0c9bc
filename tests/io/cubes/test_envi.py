import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_onmf import InputError, read_cube
from napari_onmf.io.cubes.read import is_cube_file
from tests.io.cube_files import AXIS, counts, edit, write_envi

CUBE = counts()
WAVELENGTHS = f"wavelength units = Nanometers\nwavelength = {{{', '.join(map(str, AXIS))}}}\n"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("dtype", ["u1", ">i2", "u2", ">f4", "f8", "i8"])
@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_layouts_agree_with_spectral(tmp_path, interleave, dtype):
    from spectral.io import envi

    path = write_envi(tmp_path, CUBE.astype(dtype), interleave, WAVELENGTHS, offset=13)
    cube, peer = read_cube(path), envi.open(str(path))
    assert_array_equal(cube.to_array(), peer.read_bands(range(6)))
    assert_array_equal(cube.axis, peer.bands.centers)
    peer.fid.close()
    assert (cube.axis_kind, cube.axis_unit, cube.notes) == ("wavelength", "nm", ())
    source, table = pickle.loads(pickle.dumps(cube.source)), CUBE.reshape(20, 6)
    assert source.read(0, 1).dtype == np.dtype(dtype).newbyteorder("=")
    for start, stop in [(6, 8), (3, 17)]:
        assert_array_equal(source.read(start, stop), table[start:stop])
    assert_array_equal(source.read_channels(1, 3), table[:, 1:3])


QUIRKS = {
    "defaults": lambda t: t.replace("byte order = 0\n", "").replace("header offset = 0\n", ""),
    "case": lambda t: t.title(),
    "comments": lambda t: t + "; bands = 99\n",
    "commas": lambda t: t.replace("{", "{\n,").replace("}", ",\n}"),
    "equals in braces": lambda t: t + "description = {\nsamples = 9\n lines = 1}\n",
    "brace on the next line": lambda t: t.replace("= {", "=\n{"),
    "old line ends": lambda t: t.replace("\n", "\r"),
    "band names": lambda t: t.replace("wavelength =", "band names =").replace(",", " nm,"),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16"])
@pytest.mark.parametrize("quirk", QUIRKS)
def test_header_quirks(tmp_path, quirk, encoding):
    path = write_envi(tmp_path, CUBE, more=WAVELENGTHS + "sensor = Müller\n")
    cube = read_cube(edit(path, QUIRKS[quirk], encoding))
    assert_array_equal(cube.to_array(), CUBE)
    assert_array_equal(cube.axis, AXIS)


@pytest.mark.parametrize(
    "names",
    [
        ("a.hdr", "a"),
        ("a.bip.hdr", "a.bip"),
        ("a.HDR", "a.cube"),
        ("a.1.hdr", "a.1"),
        ("a.hdr", "a.DAT"),
        ("a.hdr", "A.dat"),
    ],
)
def test_either_file_finds_the_other(tmp_path, names):
    write_envi(tmp_path, CUBE, names=names)
    (tmp_path / "a.png").write_bytes(bytes(CUBE.nbytes))
    for name in names:
        assert is_cube_file(tmp_path / name)
        assert_array_equal(read_cube(tmp_path / name).to_array(), CUBE)
    assert not is_cube_file(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("marker", "written"), [(-9999, "-9999"), (np.finfo("f4").min, "-3.40282e+38"), (np.nan, "NaN")]
)
def test_bad_bands_are_dropped_and_ignored_values_are_zero(tmp_path, marker, written):
    stored, expected = CUBE - 50, CUBE - 50
    stored[1, 2], expected[1, 2] = marker, 0
    more = f"{WAVELENGTHS}bbl = {{0, 1, 1, 0, 1, 1}}\ndata ignore value = {written}\n"
    cube = read_cube(write_envi(tmp_path, stored, more=more))
    assert_array_equal(cube.to_array(), expected[..., [1, 2, 4, 5]])
    assert_array_equal(cube.ion_image(AXIS[4]), expected[..., 4])
    assert len(cube.notes) == 2


@pytest.mark.parametrize(
    ("more", "axis", "note"),
    [
        ("band names = {Band 1, Band 2, Band 3, Band 4, Band 5, Band 6}", range(6), None),
        ("wavelength = {5, 4, 9, 1, 2, 3}", [5, 4, 9, 1, 2, 3], None),
        ("wavelength = {1, 2}", range(6), "wavelengths"),
        ("reflectance scale factor = 10000", range(6), "as stored"),
    ],
)
def test_optional_entries_never_change_the_values(tmp_path, more, axis, note):
    cube = read_cube(write_envi(tmp_path, CUBE, more=more))
    assert_array_equal(cube.to_array(), CUBE)
    assert_array_equal(cube.axis, axis)
    assert [note in text for text in cube.notes] == [True] * bool(note)


def test_pixel_size_is_rows_then_columns(tmp_path):
    path = write_envi(tmp_path, CUBE, more="pixel size = {2e-5, 5e-5, units=Meters}")
    assert read_cube(path).pixel_size == pytest.approx((50, 20))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("lines = 4", "lines = 5", "has 480 bytes, but scene.hdr describes 600"),
        ("lines = 4", "lines = 900000000", "limit"),
        ("lines = 4", "lines = -4", "whole number"),
        ("bands = 6\n", "", "lacks 'bands'"),
        ("type = 4", "type = 6", "data type 6"),
        ("interleave = bil\n", "", "interleave"),
        ("ENVI", "BYTEORDER I", "not an ENVI header"),
    ],
)
def test_refusals(tmp_path, old, new, cause):
    path = edit(write_envi(tmp_path, CUBE), lambda text: text.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_cube(path)
    assert is_cube_file(path) == (old != "ENVI")


def test_a_data_file_that_is_too_long_or_missing_is_pointed_out(tmp_path):
    path = edit(write_envi(tmp_path, CUBE), lambda text: text.replace("type = 4", "type = 2"))
    assert "describes only 240" in read_cube(path).notes[0]
    (tmp_path / "scene.img").unlink()
    with pytest.raises(InputError, match=r"data file of scene\.hdr is missing"):
        read_cube(path)


@pytest.mark.parametrize("kind", ["data", "data reflectance"])
def test_gains_and_offsets_are_applied(tmp_path, kind):
    more = f"{kind} gain values = {{1, 2, 3, 4, 5, 6}}\n{kind} offset values = {{0,0,0,0,0,9}}\n"
    cube = read_cube(write_envi(tmp_path, CUBE.astype(">u2"), more=more + "bbl = {0,1,1,1,1,1}"))
    assert_array_equal(cube.to_array(), (CUBE * np.arange(1, 7) + [0, 0, 0, 0, 0, 9])[..., 1:])


@pytest.mark.parametrize(
    ("more", "kind", "unit", "note"),
    [
        ("description = {IR Image}", "wavenumber", "cm⁻¹", "wavenumbers were assumed"),
        ("sensor type = FT-IR\nwavelength units = Unknown", "wavenumber", "cm⁻¹", "were assumed"),
        ("", "wavelength", "", "wavelengths were assumed"),
        ("wavelength units = cm^-1", "wavenumber", "cm⁻¹", None),
        ("wavelength units = Angstroms", "wavelength", "Å", None),
        ("wavelength units = GHz", "channel", "GHz", None),
    ],
)
def test_what_the_axis_measures(tmp_path, more, kind, unit, note):
    axis = "wavelength = {1000, 1200, 1400, 1600, 1800, 2000}\n"
    cube = read_cube(write_envi(tmp_path, CUBE, more=axis + more))
    assert (cube.axis_kind, cube.axis_unit) == (kind, unit)
    assert [note in text for text in cube.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    "form", ["2019-0{}-01", "0{}/05/2019", "2019050{}", "{} May 2019", "2019-0{}"]
)
def test_dates_are_names(tmp_path, form):
    names = tuple(form.format(n) for n in range(1, 7))
    cube = read_cube(write_envi(tmp_path, CUBE, more=f"band names = {{{', '.join(names)}}}"))
    assert (cube.axis_kind, cube.axis.tolist(), cube.channel_names) == (
        "channel",
        [*range(6)],
        names,
    )


@pytest.mark.parametrize(("unit", "size"), [("Feet", 609_600), ("Km", 2e9), ("Degrees", None)])
def test_units_of_a_map(tmp_path, unit, size):
    path = write_envi(tmp_path, CUBE, more=f"map info = {{UTM, 1, 1, 0, 0, 2, 2, units={unit}}}")
    assert read_cube(path).pixel_size == (size and (size, size))


@pytest.mark.parametrize("ending", [".seq", ".raw"])
def test_another_file_of_the_same_name_is_not_the_data(tmp_path, ending):
    other = write_envi(tmp_path, CUBE).with_suffix(ending)
    other.write_bytes(bytes(3 * CUBE.nbytes))
    with pytest.raises(InputError, match=r"not the data file .* scene\.img"):
        read_cube(other)
    assert_array_equal(read_cube(tmp_path / "scene.hdr").to_array(), CUBE)


def test_a_file_of_another_size_and_ending_does_not_stand_in_for_lost_data(tmp_path):
    path = write_envi(tmp_path, counts((9, 5, 6)), names=("a.hdr", "a.seq"))
    with pytest.raises(InputError, match="is missing"):
        read_cube(edit(path, lambda text: text.replace("lines = 9", "lines = 4")))
