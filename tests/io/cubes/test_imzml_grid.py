"""Which spectra of an imzML file make the cube, and where they lie."""

import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_onmf import InputError, read_cube
from napari_onmf.cli import main
from napari_onmf.core.errors import AmbiguousInputError
from tests.io.cube_files import counts, edit, spectra_of, term, write_imzml

FIRST, SECOND = counts((2, 4, 5, 6))
POSITIVE, NEGATIVE = term("MS:1000130", "positive scan"), term("MS:1000129", "negative scan")


def write_two(folder, tags):
    """Write two spectra at each pixel in turn, each with its own markup."""
    pairs = zip(spectra_of(FIRST), spectra_of(SECOND), strict=True)
    path = write_imzml(folder, [spectrum for pair in pairs for spectrum in pair])
    pattern = r'index="(\d+)"><scanList><scan>'
    return edit(path, lambda text: re.sub(pattern, lambda at: at[0] + tags[int(at[1]) % 2], text))


def test_one_polarity_is_read_at_a_time(tmp_path, capsys):
    path = write_two(tmp_path, [NEGATIVE, POSITIVE])
    default, chosen = read_cube(path), read_cube(path, polarity="negative")
    assert_array_equal(default.to_array(), SECOND)
    assert_array_equal(chosen.to_array(), FIRST)
    assert (default.polarity, chosen.polarity, chosen.notes) == ("positive", "negative", ())
    assert "positive and negative" in default.notes[0]
    assert default.source.identity() != chosen.source.identity()
    with pytest.raises(AmbiguousInputError) as asked:
        read_cube(path, ask=True)
    assert (asked.value.argument, set(asked.value.choices)) == (
        "polarity",
        {"positive", "negative"},
    )
    main(["info", str(path)])
    assert "--polarity 'negative'" in capsys.readouterr().out
    main(["info", str(path), "--polarity", "negative"])
    assert re.search(r"polarity +negative", capsys.readouterr().out)


@pytest.mark.parametrize(
    "tags",
    [
        [term("MS:1000511", "ms level", level) for level in (2, 1)],
        [term("MS:1000580", "MSn spectrum"), term("MS:1000579", "MS1 spectrum")],
    ],
)
def test_one_ms_level_is_read_at_a_time(tmp_path, tags):
    path = write_two(tmp_path, tags)
    assert_array_equal(read_cube(path).to_array(), SECOND)
    assert_array_equal(read_cube(path, ms_level=2).to_array(), FIRST)
    assert "MS1 and MS2" in read_cube(path).notes[0]
    with pytest.raises(InputError, match="none with ms_level=3"):
        read_cube(path, ms_level=3)


def test_a_polarity_for_the_whole_file_is_kept(tmp_path):
    path = write_imzml(tmp_path, spectra_of(FIRST), settings=NEGATIVE)
    assert read_cube(path).polarity == "negative"
    with pytest.raises(InputError, match="holds negative scans"):
        read_cube(path, polarity="positive")


def test_planes_that_differ_only_in_a_user_parameter(tmp_path):
    path = write_two(
        tmp_path, [f'<userParam name="3DPositionZ" value="{z}"/>' for z in (80.5, -40)]
    )
    size = term("IMS:1000046", "pixel size x", 50)
    cube = read_cube(
        edit(path, lambda text: text.replace("<scanSettings>", "<scanSettings>" + size))
    )
    assert_array_equal(cube.to_array(), [SECOND, FIRST])
    assert (cube.pixel_size, cube.notes) == ((120.5, 50, 50), ())


@pytest.mark.parametrize(
    ("levels", "planes"),
    [((10, 20, 30), [0, 1, 2]), ((1, 2, 4), [0, 1, 3]), ((5, 38, 90), [0, 1, 2])],
)
def test_z_in_steps(tmp_path, levels, planes):
    stack = counts((3, 4, 5, 6))
    spectra = [((x, y, levels[z - 1]), *rest) for (x, y, z), *rest in spectra_of(stack)]
    cube = read_cube(write_imzml(tmp_path, spectra))
    assert np.flatnonzero(cube.mask.any(axis=(1, 2))).tolist() == planes
    assert_array_equal(cube.to_array()[planes], stack)


@pytest.mark.parametrize(
    ("name", "value", "unit", "extent", "side", "ambiguous"),
    [
        ("pixel size", 156.25, "", 63, 12.5, False),
        ("pixel size x", 400, "", 80, 20, False),
        ("pixel size", 100, "", 500, 100, False),
        ("pixel size", 2500, "", None, 50, True),
        ("pixel size", 30, "", None, 30, True),
        ("pixel size (x)", 100, "", 5, 100, False),
        ("pixel size (x)", 0.05, ' unitName="mm"', None, 50, False),
    ],
)
def test_a_pixel_size_that_may_be_an_area(tmp_path, name, value, unit, extent, side, ambiguous):
    settings = term("IMS:1000046", name, value, unit) + term("IMS:1000042", "max count", 5)
    settings += term("IMS:1000044", "max dimension x", extent or "")
    cube = read_cube(write_imzml(tmp_path, spectra_of(FIRST), settings=settings))
    assert (cube.pixel_size, len(cube.notes)) == ((side, side), ambiguous)
