import base64
import io
import os
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import napari_onmf as onmf
from napari_onmf.core.annotation import Annotation
from napari_onmf.exports.report.methods import methods_paragraph
from napari_onmf.methods.registry import METHODS
from tests.molecules.test_isotopes import LEFT, RIGHT, cube_of
from tests.study.sections import stripes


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
    assert page.picture("m/z 788.25").shape[1] > 1000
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


def test_the_stain_is_the_alignments_file_or_the_one_that_is_given(tmp_path, halves):
    stain = np.full((80, 120, 3), (200, 0, 0), np.uint8)
    Image.fromarray(stain).save(tmp_path / "stain.png")
    matrix = [[0.1, 0, -0.45], [0, 0.1, -0.45], [0, 0, 1]]
    result = replace(halves[1], alignment={"matrix": matrix, "stain": str(tmp_path / "stain.png")})
    picture = report(tmp_path, result).picture("on the stain")
    assert np.median(picture[20:400, -600:-20, 1]) < 5
    (tmp_path / "stain.png").unlink()
    assert "The stain is not shown" in report(tmp_path, result).text
    assert np.array_equal(report(tmp_path, result, stain=stain).picture("on the stain"), picture)


def test_it_ends_with_a_paragraph_of_what_was_really_done(tmp_path):
    peaks = {760.5851: LEFT, 761.5885: 0.45 * LEFT, 703.5749: RIGHT, 650.1: RIGHT}
    cube = cube_of(peaks, polarity="positive", pixel_size=25)
    recipe = onmf.Recipe(excluded=[(650, 651)], transform="sqrt")
    result = onmf.segment(cube, 3, "kmeans", smoothing=0.5, random_state=7, recipe=recipe)
    text = report(tmp_path, onmf.merge_clusters(result, [2, 3]), cube).text
    body, methods = text.partition("Parameters")[0].split("For a methods section")
    assert "PC 34:1 [M+H]+" in body and "PE 37:1" in body and "m/z 761.5885" not in body
    for words in (
        "480 pixels, 25 x 25 µm apart (4 channels, positive ions)",
        "m/z 650 to 651 was left out",
        "square root",
        "3 regions with k-means [1] (smoothing = 0.5, random_state = 7",
        "(1 merge), to 2 regions",
        "Isotope peaks",
        "within 5 ppm",
        METHODS["kmeans"].citation,
    ):
        assert words in methods
    assert not any(word in methods for word in ("baseline", "stain", "drift", "mask"))


def test_what_is_missing_is_said(tmp_path, halves):
    text = report(tmp_path, halves[1], stain=np.zeros((9, 9))).text
    assert "without the cube" in text
    assert "has not been registered" in text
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


def paragraph(result):
    return methods_paragraph([result]).text


def test_the_paragraph_tells_of_the_tree_and_how_it_was_cut(tmp_path):
    pairs = np.kron(np.eye(2), np.ones((2, 8))) + 0.3 * np.eye(4).repeat(4, axis=1)
    counts = np.random.default_rng(0).poisson(20 + 500 * pairs[np.indices((20, 32))[1] // 8])
    tree = onmf.region_tree(counts, 4)
    tree.cut(3).save(tmp_path / "cut.onmf")
    text = paragraph(onmf.load_result(tmp_path / "cut.onmf"))
    assert "max_clusters = 4" in text and "cut at the level of 3 regions" in text
    text = paragraph(tree.open([tree.splits[1].parent, *tree.splits[2].children]))
    assert "opened by hand, to 3 regions" in text


def test_the_paragraph_tells_of_strokes_on_other_sections_and_how_a_result_was_applied():
    (first, truth), (second, _) = stripes([0, 1, 2]), stripes([2, 1, 0], 1)
    strokes = truth * (np.arange(20) == 5)[:, None]
    painted, other = onmf.segment_together([first, second], hints=[strokes, None])
    assert "this one has 24 pixels, in 3 of the regions" in paragraph(painted)
    assert "painted by hand" in paragraph(other)
    text = paragraph(onmf.apply_result(painted, second, leave_unlike=True))
    assert "allowing for batch effects" in text and "left unassigned" in text


def test_the_paragraph_tells_of_preprocess_and_of_all_that_surrounds_a_method(tmp_path):
    cube = onmf.preprocess(stripes([0, 1, 2])[0], onmf.Recipe(baseline="tophat", transform="log"))
    onmf.segment(cube, 3, "kmeans").save(tmp_path / "a.onmf")
    text = paragraph(onmf.load_result(tmp_path / "a.onmf"))
    told = "top-hat", "logarithm", "started from the regions of the auto", "weighted", "smoothed"
    assert all(words in text for words in told)
    plain = onmf.segment(stripes([0, 1, 2])[0], 3, "kmeans", smoothing=0, init="kmeans++")
    assert "k-means++ seeds" in paragraph(plain)
    assert not any(words in paragraph(plain) for words in told)


@pytest.mark.parametrize("verdict", ["good", "check this", "failed"])
def test_only_a_good_fit_is_called_registered(halves, verdict):
    stored = onmf.Alignment(np.eye(3), dice=0.9, verdict=verdict).to_dict()
    assert ("registered" in paragraph(replace(halves[1], alignment=stored))) == (verdict == "good")


@pytest.fixture
def study():
    study = onmf.Study()
    for seed in range(4):
        study.add_section(stripes([0, 1, 2], seed)[0], f"s{seed}")
        study.assign(seed, group="ab"[seed % 2])
    study.segment(3, "kmeans")
    return study


def test_a_studys_report_has_markers_and_methods_and_goes_with_its_tables(
    tmp_path, study, monkeypatch
):
    def files():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    study.write_report(tmp_path / "r.html")
    text, before = Page(tmp_path / "r.html").text, files()
    assert text.count("4 of 4 sections") >= 3 and "between b (n = 2) and a (n = 2)" in text

    study.remove_section(3)  # which leaves no groups to compare
    study.merge([1, 2], 0)
    move = os.replace

    def locked(source, target):  # as on Windows, while the table is open in a spreadsheet
        if os.path.basename(source) == "r-ions.csv":
            raise PermissionError(13, "Permission denied")
        move(source, target)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="Nothing was replaced"):
        patch.setattr(os, "replace", locked)
        study.write_report(tmp_path / "r.html")
    assert files() == before
    study.write_report(tmp_path / "r.html")
    assert sorted(files()) == ["r-intensities.csv", "r-regions.csv", "r-sections.csv", "r.html"]
    assert all(content != before[name] for name, content in files().items())
