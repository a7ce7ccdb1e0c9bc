import pickle
import re
import shutil
import tracemalloc
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_onmf import Cancelled, InputError, read_cube
from napari_onmf.core import progress
from napari_onmf.io.cubes.imzml import index
from tests.io.cube_files import AXIS, counts, edit, spectra_of, term, write_imzml

CUBE = counts()
OFFSET = re.compile(r'(?<=external offset" value=")\d+')


@pytest.fixture
def path(tmp_path):
    return write_imzml(tmp_path, spectra_of(CUBE))


@pytest.mark.parametrize("dtype", ["f4", "f8", "i4", "i8"])
@pytest.mark.parametrize(
    "layout", [{}, {"shared": False}, {"packed": True}, {"mobility": True}], ids=str
)
def test_types_and_layouts(tmp_path, dtype, layout):
    cube = read_cube(write_imzml(tmp_path, spectra_of(CUBE), dtype=dtype, **layout))
    assert_array_equal(cube.to_array(), CUBE.astype(dtype), strict=True)
    assert_array_equal(cube.source.read_channels(2, 5), CUBE.reshape(20, 6)[:, 2:5])
    assert_array_equal(cube.axis, AXIS)
    assert (cube.axis_kind, cube.name, cube.notes) == ("m/z", "section", ())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("mode", ["continuous", "processed"])
def test_agrees_with_pyimzml(tmp_path, mode):
    from pyimzml.ImzMLParser import ImzMLParser
    from pyimzml.ImzMLWriter import ImzMLWriter

    path = tmp_path / "peer.imzML"
    with ImzMLWriter(str(path), mode=mode) as writer:
        for position, mz, values in spectra_of(CUBE / 7):
            writer.addSpectrum(mz, values, position)
    cube = read_cube(path)
    with ImzMLParser(str(path)) as parser:
        for number, (x, y, _) in enumerate(parser.coordinates):
            assert_array_equal((cube.axis, cube.spectrum(y - 1, x - 1)), parser.getspectrum(number))
    assert cube.notes == ()


def without(word):
    return lambda text: re.sub(rf"<cvParam[^>]*{word}[^>]*>", "", text)


def inline_groups(text):
    for name, terms in re.findall(r'<referenceableParamGroup id="(\w+)">(.*?)</ref', text):
        text = text.replace(f'<referenceableParamGroupRef ref="{name}"/>', terms)
    return re.sub(r"<referenceableParamGroup .*", "", text)


QUIRKS = {
    "no namespace": lambda t: re.sub(' xmlns="[^"]*"', "", t),
    "prefixed tags": lambda t: re.sub(r"<(/?)(?=\w)", r"<\1ms:", t),
    "no groups": inline_groups,
    "single quotes": lambda t: t.replace('"', "'"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "value first": lambda t: re.sub(r'(accession=\S+ name="[^"]*") (value="[^"]*")', r"\2 \1", t),
    "stray ampersand": lambda t: t.replace("<run>", '<userParam name="R&D > 1"/><run>'),
    "comment": lambda t: t.replace(
        "<scan>", f"<scan><!-- {term('IMS:1000050', '', 9)} </spectrum> -->"
    ),
    "misspelt names": lambda t: t.replace("position", "positon").replace("external", "extrnal"),
    "misspelt accession": lambda t: t.replace("IMS:1000102", "IMS:100102"),
    "empty type name": lambda t: t.replace("32-bit float", ""),
    "accession contradicts name": lambda t: t.replace("MS:1000521", "MS:1000523"),
    "name contradicts accession": lambda t: t.replace("32-bit float", "32-bit integer"),
    "bytes contradict both": lambda t: t.replace("MS:1000521", "MS:1000523").replace("32-", "64-"),
    "no encoded length": without("encoded length"),
    "no array length": without("array length"),
    "exponent offsets": lambda t: OFFSET.sub(lambda m: f"{int(m[0]):.6e}", t),
    "NA offsets": lambda t: OFFSET.sub(lambda m: m[0] if int(m[0]) < 200 else "NA", t),
    "each spectrum its own markup": lambda t: re.sub(r'index="(\d+)">', r'><u name="\1"/>', t),
}


@pytest.mark.parametrize("chunk_bytes", [97, 2**20])
@pytest.mark.parametrize("quirk", QUIRKS)
def test_quirks_give_the_same_cube(path, quirk, chunk_bytes, monkeypatch):
    monkeypatch.setattr(index, "_CHUNK_BYTES", chunk_bytes)
    monkeypatch.setattr(index, "_MAX_TEMPLATES", 3)
    assert_array_equal(read_cube(edit(path, QUIRKS[quirk])).to_array(), CUBE, strict=True)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_encodings(path, encoding):
    edit(path, lambda text: text.replace("<run>", '<run id="5 µm">'), encoding)
    assert_array_equal(read_cube(path).to_array(), CUBE)


def test_counts_that_are_also_called_floats(tmp_path):
    path = write_imzml(tmp_path, spectra_of(CUBE), dtype="i4")
    edit(path, lambda text: text.replace("MS:1000519", "MS:1000521"))
    assert_array_equal(read_cube(path).to_array(), CUBE)


def test_offsets_that_wrapped_past_two_gibibytes(path):
    gap, ibd = 2**31 - 200, path.with_suffix(".ibd")
    raw = ibd.read_bytes()
    with ibd.open("r+b") as file:
        file.seek(gap)
        file.write(raw)
    edit(path, lambda t: OFFSET.sub(lambda m: str((int(m[0]) + gap + 2**31) % 2**32 - 2**31), t))
    assert 'value="-' in path.read_text()
    assert_array_equal(read_cube(path).to_array(), CUBE)
    ibd.unlink()


@pytest.mark.parametrize("shift", [-1, 500])
def test_unordered_ragged_coordinates_keep_their_origin(tmp_path, shift):
    spectra = [((x + shift, y + 2 * shift, 0), *rest) for (x, y), *rest in spectra_of(CUBE)]
    cube = read_cube(write_imzml(tmp_path, spectra[:0:-1]))
    assert np.argwhere(~cube.mask).tolist() == [[0, 0]]
    assert_array_equal(cube.to_array(), CUBE * cube.mask[..., None])
    assert cube.geometry.origin == (1 + 2 * shift, 1 + shift)


def test_planes(tmp_path):
    stack = counts((2, 4, 5, 6))
    assert_array_equal(read_cube(write_imzml(tmp_path, spectra_of(stack))).to_array(), stack)


@pytest.mark.parametrize("bin_width", [None, 10])
def test_repeated_positions_are_added_and_copies_are_not(tmp_path, bin_width):
    spectra = spectra_of(CUBE)
    further = (*spectra[7][:2], 2 * spectra[7][2])
    # The second spectrum is a mere copy, as where exported regions overlap.
    cube = read_cube(write_imzml(tmp_path, [further, spectra[3], *spectra]), bin_width=bin_width)
    expected = CUBE.copy()
    expected[1, 2] *= 3
    assert_array_equal(cube.to_array(), expected)
    assert_array_equal(cube.ion_image(500), expected[..., 2])
    assert [each.code for each in cube.notes[:2]] == ["copies_dropped", "repeats_added"]


def test_an_empty_spectrum_is_zero_and_a_rare_short_one_is_left_out(tmp_path):
    values = counts((12, 12, 6))
    spectra = spectra_of(values)
    spectra[1] = (*spectra[1][:2], [])
    spectra[2] = (*spectra[2][:2], [1, 2])
    cube = read_cube(write_imzml(tmp_path, spectra))
    values[0, 1:3] = 0
    assert_array_equal(cube.to_array(), values)
    assert np.argwhere(~cube.mask).tolist() == [[0, 2]]
    assert "unequal length" in cube.notes[0]
    with pytest.raises(InputError, match="unequal length"):
        read_cube(write_imzml(tmp_path, spectra[:10]))


def size(axis, value, more=""):
    return term(f"IMS:100004{6 + 'xy'.index(axis)}", f"pixel size {axis}", value, more)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ("", None),
        (size("x", 20), (20, 20)),
        (size("x", 20) + size("y", 50), (50, 20)),
        (size("x", 500, ' unitAccession="UO:0000018"'), (0.5, 0.5)),
        (size("x", 20, ' unitAccession="UO:0000015" unitName="micrometer"'), (20, 20)),
        (size("x", "Inf") + size("y", "NA"), None),
        (size("x", 400) + term("IMS:1000042", "", 5) + term("IMS:1000044", "", 100), (20, 20)),
    ],
)
def test_pixel_size(tmp_path, settings, expected):
    path = write_imzml(tmp_path, spectra_of(CUBE), settings=settings)
    assert read_cube(path).pixel_size == expected


def test_the_ibd_finds_its_imzml_in_any_case(path):
    lower = path.rename(path.with_suffix(".imzml"))
    assert read_cube(path.with_suffix(".ibd")).path.samefile(lower)


def test_another_uuid_only_warns(path):
    cube = read_cube(edit(path, lambda text: text.replace("000102030405", "ffffffffffff")))
    assert "UUID" in cube.notes[0]


def test_a_missing_or_short_ibd_is_named(path):
    ibd, opened = path.with_suffix(".ibd"), read_cube(path)
    ibd.write_bytes(ibd.read_bytes()[:300])
    with pytest.raises(InputError, match=r"section.ibd is cut short: it has 300 bytes.*544"):
        read_cube(path)
    with pytest.raises(InputError, match="since it was opened"):
        opened.to_array()
    ibd.unlink()
    with pytest.raises(InputError, match=r"section\.ibd is missing"):
        read_cube(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t[: t.rindex("<spectrum ")], "cut short"),
        (lambda t: t.replace('<spectrum id="s7"', '<spectrun id="s7"'), "damaged at spectrum 8"),
        (lambda t: t.replace("<mzML", '<!DOCTYPE a [<!ENTITY b "c">]><mzML'), "entities"),
        (lambda t: t.replace('x" value="5"', 'x" value="2000000000"'), "limit"),
        (lambda t: t.replace('x" value="5"', 'x" value="40000000"'), "stray coordinates"),
        (lambda t: t.replace('length" value="6"', 'length" value="900000000"'), "limit"),
        (without("position y"), "no position"),
        (lambda t: t.replace('576" name="no', '999" name="zstd'), "zstd compression"),
    ],
)
def test_refusals_name_the_cause_and_allocate_little(path, change, cause):
    read_cube(path)  # imports are not to be counted
    edit(path, change)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            read_cube(path)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


def test_a_stream_that_inflates_beyond_its_length_is_refused(tmp_path):
    path = write_imzml(tmp_path, [((1, 1), AXIS, np.zeros(10**6))], packed=True)
    assert len(zlib.compress(bytes(4 * 10**6))) < 10**4
    edit(path, lambda text: text.replace('"1000000"', '"6"'))
    with pytest.raises(InputError, match="declared length"):
        read_cube(path)


def test_indexing_reports_progress_and_can_be_cancelled(path, monkeypatch):
    monkeypatch.setattr(index, "_CHUNK_BYTES", 2048)
    reports = []

    def observer(report):
        reports.append(report)
        if len(reports) == 3:
            raise Cancelled

    with progress.observe(observer), pytest.raises(Cancelled):
        read_cube(path)
    assert reports[0].done < reports[2].done < reports[2].total


def test_the_source_pickles_without_values_and_serves_threads(tmp_path):
    values = counts((4, 5, 5000))
    path = write_imzml(tmp_path, spectra_of(values, np.arange(5000.0)))
    pickled = pickle.dumps(read_cube(path).source)
    assert len(pickled) < 3000
    source = pickle.loads(pickled)
    with ThreadPoolExecutor(4) as pool:
        rows = list(pool.map(lambda n: source.read(n % 20, n % 20 + 1), range(200)))
    assert_array_equal(np.vstack(rows), np.tile(values.reshape(20, -1), (10, 1)))
    assert_array_equal(source.read_channels(7, 9), values.reshape(20, -1)[:, 7:9])
    shutil.rmtree(tmp_path)
    with pytest.raises(InputError, match="cannot be opened"):
        source.read(0, 1)
