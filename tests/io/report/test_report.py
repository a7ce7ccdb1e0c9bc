import base64
import io
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import napari_onmf as onmf
from napari_onmf.cube.annotation import Annotation
from napari_onmf.io.report.figures import PLOT_HEIGHT, spectrum_path
from napari_onmf.methods.registry import METHODS


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags = "", []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def picture(self, caption):
        address = next(a["src"] for tag, a in self.tags if tag == "img" and caption in a["alt"])
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))


@pytest.fixture(scope="module")
def halves():
    """Two halves, each with a planted marker, and their segmentation."""
    array = np.random.default_rng(0).uniform(1, 2, (8, 12, 7))
    array[:, :7, 1] += 9
    array[:, 7:, 5] += 9
    axis = [600, 612.5, 640, 700, 710, 788.25, 800]
    cube = onmf.Cube.from_array(array, axis=axis, axis_kind="m/z", pixel_size=100)
    return cube, onmf.segment(cube, 2, "kmeans")


def report(tmp_path, *arguments, **keywords):
    onmf.write_report(tmp_path / "report.html", *arguments, **keywords)
    return Page(tmp_path / "report.html")


def test_it_holds_markers_areas_scores_and_the_citation_in_one_file(tmp_path, halves):
    cube, result = halves
    page = report(tmp_path, result, cube, truth=np.tile([1] * 6 + [2] * 6, (8, 1)))
    for text in "m/z 612.5000", "0.56", f"{11 / 12:.3f}", METHODS["kmeans"].citation:
        assert text in page.text
    marker = page.picture("m/z 788.25")
    assert marker[:, -100:].mean() > 3 * marker[:, :100].mean()
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(link.startswith("data:image/png") for link in links)


def test_users_text_stays_text(tmp_path, halves):
    cube, result = halves
    text = '"><script>x</script>{{ 7 * 7 }}'
    result = replace(result, names=[text], notes=[text], source={"name": text})
    result.parameters = result.parameters | {text: text}
    page = report(tmp_path, result, cube, truth=Annotation(result.labels, {1: text}))
    assert "script" not in [tag for tag, _ in page.tags]
    assert page.text.count(text) >= 9


def test_the_stain_is_drawn_where_the_alignment_puts_it(tmp_path, halves):
    stain = np.zeros((120, 80, 3), np.uint8)  # the cube turned on its side, ten times as fine
    stain[90:, :40] = 255
    Image.fromarray(stain).save(tmp_path / "stain.png")
    matrix = [[0, 0.1, -0.45], [0.1, 0, -0.45], [0, 0, 1]]
    result = replace(halves[1], alignment={"matrix": matrix, "stain": str(tmp_path / "stain.png")})
    bright = report(tmp_path, result).picture("on the stain").min(axis=-1) > 200
    rows, cols = np.nonzero(bright)
    assert (rows.max() / 75, cols.min() / 75) == pytest.approx((4, 9), abs=0.1)
    (tmp_path / "stain.png").unlink()
    assert "The stain is not shown" in report(tmp_path, result).text
    assert report(tmp_path, result, stain=stain).picture("on the stain").shape == (600, 900, 3)


def test_what_is_missing_is_said(tmp_path, halves):
    text = report(tmp_path, halves[1], stain=np.zeros((9, 9))).text
    assert "without the cube" in text
    assert "has not been aligned" in text
    with pytest.raises(onmf.InputError, match="cube that was segmented"):
        report(tmp_path, halves[1], np.ones((3, 3, 7)))


@pytest.mark.parametrize("n_clusters", [1, 2])
def test_a_preprocessed_stack_is_shown_by_its_fullest_plane(tmp_path, n_clusters):
    stack = np.random.default_rng(0).random((3, 5, 6, 20))
    stack[[0, 2], :2] = 0
    recipe = onmf.Recipe(reduction="bins", bin_width=4)
    result = onmf.segment(stack, n_clusters, "kmeans", smoothing=0, recipe=recipe)
    page = report(tmp_path, result, stack)
    assert "plane 1 of 0 to 2" in page.text
    assert page.picture("Clusters").any(axis=-1).all()


@pytest.mark.parametrize("as_sticks", [True, False])
def test_a_peak_of_one_channel_survives_in_the_plot_of_a_long_spectrum(as_sticks):
    path = spectrum_path(np.arange(90_001.0), 1.0 * (np.arange(90_001) == 30_007), as_sticks)
    assert f"300 {PLOT_HEIGHT}V0" in path
    assert len(path) < 15_000
