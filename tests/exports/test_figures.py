import xml.etree.ElementTree as ET
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from PIL import Image

import napari_onmf as onmf
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.warp import Warp
from napari_onmf.exports.figures.spectra import BrokenAxis, trace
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


def test_the_stain_follows_the_registration_with_its_warp(png, halves):
    stain = np.full((240, 200, 3), 255, np.uint8)  # the cube on its side, and ten times as fine
    stain[55:65, 95:105] = 0
    knots = np.array([[0, 0], [0, 23], [19, 0], [19, 23], [13, 8]], float)
    warp = Warp(knots, np.array([[0, 0]] * 4 + [[-3.5, -2.5]]))
    matrix = np.array([[0, 0.1, -0.45], [0.1, 0, -0.45], [0, 0, 1]])
    for alignment, place in (
        (Alignment(matrix), (9.5, 5.5)),
        (Alignment(matrix, bend=warp), (13, 8)),
    ):
        result = replace(halves[1], alignment=alignment.to_dict(), labels=SIDES * (SIDES == 2))
        dark = png(result, stain=stain, width_mm=124)[10:260, 10:300].max(axis=-1) < 60
        assert np.argwhere(dark).mean(axis=0) / (12.5, 25) - 0.5 == pytest.approx(place, abs=0.25)


def test_an_uncertain_registration_is_said_in_the_figure(texts, halves):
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
        ("a.png", {"stain": np.zeros((9, 9))}, "not been registered"),
        ("a.png", {"panels": ["regions", "map"]}, "panels must be"),
        ("a.png", {"colormap": "no such"}, "colormap must be"),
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


def test_chosen_panels_are_lettered_in_their_order(texts, halves):
    found = texts(*halves[::-1], panels=["spectra", "ions", "regions"], ions=[703.5749, 760.5851])
    assert [text for text in found if text in set("abcdef")] == [*"abcd"]
    assert found.index("mean intensity") < found.index("b") == found.index("m/z 703.5749") - 1
    assert "a" not in texts(halves[1])


def test_many_regions_fit_one_page_or_there_is_a_warning(png):
    labels = np.arange(1, 13).repeat(2)[:, None].repeat(16, axis=1)
    spectra = 1 + 9 * np.eye(12).repeat(3, axis=1) * np.tile([1, 0.8, 0.6], 12)
    array = spectra[labels - 1] + np.random.default_rng(0).random((24, 16, 36))
    result = onmf.segment(array, 12, "kmeans", smoothing=0)
    assert len(png(result, array, "overview", dpi=25.4)) <= 240
    with pytest.warns(UserWarning, match="does not fit in 40 mm"):
        png(result, panels=["regions", "spectra"], height_mm=40, dpi=25.4)


def test_the_axis_is_broken_over_an_empty_stretch_and_keeps_one_scale():
    peaks = np.r_[70:90:2.0, 700:760:3.0]
    axis = BrokenAxis(peaks, np.arange(50.0, 1000), 150)
    steps = np.diff(axis.place(peaks)) / np.diff(peaks)
    assert np.delete(steps, 9) == pytest.approx(steps[0]) and steps[0] > 1  # unbroken: 0.16
    assert not [tick for tick in axis.ticks() if 100 < tick < 690] and min(axis.ticks()) < 100
    assert len(BrokenAxis(np.arange(50.0, 1000, 60), np.arange(50.0, 1000), 150).ends) == 1


@pytest.mark.parametrize("depth", [np.uint8(1), np.uint16(257)])
def test_the_stain_keeps_its_colours_under_an_ion(png, halves, depth):
    stain = np.full((20, 24, 3), (200, 90, 150), np.uint8)
    stain[:2] = 255
    result = replace(halves[1], alignment=Alignment(np.eye(3)).to_dict())
    values = np.dstack([1.0 * (SIDES == 1), np.ones(SIDES.shape)])
    options = {"ions": [0], "normalized": False, "colormap": ["black", "lime"]}
    picture = png(result, values, stain=stain * depth, **options)
    assert picture[200, 700] == pytest.approx((200, 90, 150), abs=2)
    assert picture[200, 200] == pytest.approx((0, 255, 0), abs=15)
