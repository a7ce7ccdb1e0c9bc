import xml.etree.ElementTree as ET
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from PIL import Image

import napari_onmf as onmf
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.warp import Bend
from napari_onmf.exports.figures.spectra import trace
from tests.molecules.test_isotopes import LEFT, RIGHT, SIDES, cube_of

NAME = "_tumour $x^2$ <b>&"


@pytest.fixture(scope="module")
def halves():
    """20 rows that are 50 µm apart and 24 columns that are 100 µm apart, in two regions."""
    peaks = {760.5851: LEFT, 761.5885: 0.45 * LEFT, 703.5749: RIGHT}
    cube = cube_of(peaks, polarity="positive", pixel_size=(50, 100))
    result = onmf.relabel(onmf.segment(cube, 2, "kmeans"), cube, SIDES)
    return cube, replace(result, names=[NAME, "stroma"], colors=["#e69f00", "#0072b2"])


@pytest.fixture
def png(tmp_path):
    def draw(*arguments, **options):
        onmf.save_figure(tmp_path / "figure.png", *arguments, **({"dpi": 127} | options))
        return np.asarray(Image.open(tmp_path / "figure.png").convert("RGB")).astype(int)

    return draw


@pytest.fixture
def texts(tmp_path):
    def draw(*arguments, **options):
        onmf.save_figure(tmp_path / "figure.svg", *arguments, dpi=40, **options)
        return [node.text for node in ET.parse(tmp_path / "figure.svg").findall(".//{*}text")]

    return draw


def test_the_map_and_its_scale_bar_are_true_to_size(png, texts, halves):
    picture = png(halves[1], width_mm=124)  # 5 dots to a millimetre, and a map of 600 x 250
    assert picture.shape[1] == 620
    rows, cols = np.nonzero((picture[:262] == (0, 0x72, 0xB2)).all(axis=-1))
    assert (np.ptp(rows), np.ptp(cols), cols.min()) == pytest.approx((250, 300, 310), abs=2)
    bar = (picture[262:270].max(axis=-1) < 60).sum(axis=1).max()
    assert "500 µm" in texts(halves[1]) and bar == pytest.approx(600 * 500 / 2400, abs=2)
    unscaled = replace(halves[1], geometry=replace(halves[1].geometry, pixel_size=None))
    assert "5 pixels" in texts(unscaled)


def test_text_stays_text_whatever_the_users_style(tmp_path, texts, halves):
    cube, result = halves
    with matplotlib.rc_context({"svg.fonttype": "path", "pdf.fonttype": 3}):
        found = texts(result, cube, "overview", candidates=onmf.annotate(cube))
        onmf.save_figure(tmp_path / "figure.pdf", result, dpi=40)
        assert matplotlib.rcParams["svg.fonttype"] == "path"
    assert {f"1  {NAME}", "m/z 760.5851", "PC 34:1 [M+H]+ ?", "703.57", "m/z"} <= set(found)
    pdf = (tmp_path / "figure.pdf").read_bytes()
    assert b"/FontFile2" in pdf and b"/ToUnicode" in pdf and b"/Type3" not in pdf


def test_the_panel_of_markers_lists_a_molecule_once(texts, halves):
    titles = [text for text in texts(*halves[::-1], "markers") if text.startswith("m/z")]
    assert titles[0] == "m/z 760.5851" and "m/z 703.5749" in titles
    assert "m/z 761.5885" not in titles


def test_an_ions_colour_bar_gives_its_values(png, texts):
    array = np.ones((10, 20, 2))
    array[:, :10, 0], array[:, 10:, 0] = 4, 1
    cube = onmf.Cube.from_array(array, axis=[550, 670], axis_kind="wavelength", axis_unit="nm")
    assert {"550 nm", "80 % of total"} <= set(texts(None, cube, ions=550))
    assert "4 a.u." in texts(None, cube, ions=[550], normalized=False)
    picture = png(None, cube, ions=[550], normalized=False)
    magma = 255 * matplotlib.colormaps["magma"]([1.0, 0.25])[:, :3]
    assert picture[200, [100, 800]] == pytest.approx(magma, abs=2)


def test_the_stain_follows_the_alignment_with_its_bend(png, halves):
    stain = np.full((240, 200, 3), 255, np.uint8)  # the cube on its side, and ten times as fine
    stain[55:65, 95:105] = 0
    knots = np.array([[0, 0], [0, 23], [19, 0], [19, 23], [13, 8]], float)
    bend = Bend(knots, np.array([[0, 0]] * 4 + [[-3.5, -2.5]]))
    matrix = np.array([[0, 0.1, -0.45], [0.1, 0, -0.45], [0, 0, 1]])
    for alignment, place in (
        (Alignment(matrix), (9.5, 5.5)),
        (Alignment(matrix, bend=bend), (13, 8)),
    ):
        result = replace(halves[1], alignment=alignment.to_dict(), labels=SIDES * (SIDES == 2))
        dark = png(result, stain=stain, width_mm=124)[10:260, 10:300].max(axis=-1) < 60
        assert np.argwhere(dark).mean(axis=0) / (12.5, 25) - 0.5 == pytest.approx(place, abs=0.25)


def test_an_alignment_in_doubt_is_said_in_the_figure(texts, halves):
    for verdict, is_said in ("good", False), ("failed", True):
        result = replace(halves[1], alignment=Alignment(np.eye(3), verdict=verdict).to_dict())
        assert ("misplaced" in " ".join(texts(result, stain=np.eye(24)))) == is_said


@pytest.mark.parametrize("as_sticks", [True, False])
def test_a_peak_of_one_channel_survives_in_the_plot_of_a_long_spectrum(as_sticks):
    places, heights = trace(np.arange(90_001.0), 1.0 * (np.arange(90_001) == 30_007), as_sticks)
    assert np.nanmax(heights) == 1 and abs(places[np.nanargmax(heights)] - 30_007) < 30
    assert len(places) < 10_000


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.jpg", {}, "must end in"),
        ("a.png", {"kind": "markers", "data": None}, "needs the spectra"),
        ("a.png", {"ions": [750.25]}, "No channel lies"),
        ("a.png", {"stain": np.zeros((9, 9))}, "not been aligned"),
        ("a.png", {"dpi": 0}, "dpi must be"),
        ("a.png", {"dpi": 2400, "width_mm": 1000}, "Lower the resolution"),
    ],
)
def test_what_cannot_be_drawn_is_refused_and_nothing_is_lost(
    tmp_path, halves, name, options, words
):
    (tmp_path / name).write_text("before")
    with pytest.raises(onmf.InputError, match=words):
        onmf.save_figure(tmp_path / name, halves[1], **({"data": halves[0]} | options))
    assert (tmp_path / name).read_text() == "before"


def test_the_stain_is_never_overwritten(tmp_path, halves):
    Image.new("RGB", (24, 20)).save(path := tmp_path / "stain.png")
    result = replace(halves[1], alignment={"matrix": np.eye(3).tolist(), "stain": str(path)})
    with pytest.raises(onmf.InputError, match="is an input"):
        onmf.save_figure(path, result)
