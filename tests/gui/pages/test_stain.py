import json

import numpy as np
import pytest
from napari.utils._test_utils import read_only_mouse_event
from napari.utils.interactions import mouse_press_callbacks, mouse_release_callbacks
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import napari_onmf as onmf
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.gui.canvas.metadata import RESULT_KEY
from napari_onmf.registration import register as registration
from napari_onmf.study.drawing import Drawing, Shape
from tests.gui.user import cells
from tests.study.sections import stripes


@pytest.fixture
def page(user, clusters, section, tmp_path):
    Image.fromarray(section.stain[:, ::-1]).save(tmp_path / "mirrored.png")
    page = user.page("Stain")
    user.will_choose(tmp_path / "mirrored.png")
    user.click(page.open_button)
    return page


def on_stain(section, pixel):
    row, col = (np.linalg.inv(section.stain_to_grid) @ [*pixel, 1])[:2]
    return row, section.stain.shape[1] - 1 - col


def register_exactly(user, section):
    pixels = [(5, 8), (30, 6), (22, 40)]
    user.study.align_landmarks([on_stain(section, pixel) for pixel in pixels], pixels)
    user.settle()


def test_landmarks_align_and_carry_outlines_out_and_back(user, page, clusters, section, tmp_path):
    stain = user.layer("stain")
    page.landmarks.open()
    page.qupath.open()
    user.click(page.place_button)
    points = user.viewer.layers.selection.active
    for pixel in (5, 8), (30, 6), (22, 40), (8, 35):
        for world in clusters.data_to_world(pixel), stain.data_to_world(on_stain(section, pixel)):
            points.add(points.world_to_data(world))
    user.settle()
    assert points.features["pair"].tolist() == [1, 1, 2, 2, 3, 3, 4, 4]
    user.click(page.fit_button)
    assert_allclose(stain.data_to_world(on_stain(section, (17, 3))), (850, 150), atol=0.1)
    assert page.errors.horizontalHeaderItem(1).text() == "error (µm)"
    assert [error for _, error in cells(page.errors)] == 4 * ["0.0"]
    assert "mirrored" in page.verdict.text() and not points.visible

    user.will_choose(tmp_path / "outlines.geojson")
    user.click(page.export_button)
    assert len(json.loads((tmp_path / "outlines.geojson").read_text())["features"]) == 6
    user.drop(tmp_path / "outlines.geojson")
    assert_array_equal(user.viewer.layers["outlines"].data, clusters.data)


def test_a_stain_that_is_moved_by_hand_is_aligned_so(user, page, clusters):
    user.layer("stain").affine = [[10, 0, 100], [0, 10, 0], [0, 0, 1]]
    user.settle()
    matrix = clusters.metadata[RESULT_KEY].alignment["matrix"]
    assert_allclose(matrix, [[0.2, 0, 2], [0, 0.2, 0], [0, 0, 1]])
    assert "by hand" in page.verdict.text()


def test_a_second_cube_is_not_paired_with_the_first_stain(user, page):
    onmf.add_to_viewer(user.viewer, stripes([0, 1], name="second", pixel_size=50)[0])
    user.click(page.register_button)
    assert (page.stain.current_choice, user.message) == (
        "none",
        "Open a stained image of 'second' first.",
    )
    user.viewer.layers.selection.active = user.layer("regions", 0)
    user.settle()
    assert page.stain.current_choice == "mirrored"


def test_strokes_in_the_checkerboard_reach_the_regions_and_its_holes_do_not(user, page, clusters):
    whole = clusters.data.copy()
    page.controls["style"].value = "swipe"
    assert_array_equal(user.viewer.layers[-1].data, whole * (np.arange(47) < 23.5))
    page.controls["style"].value = "checkerboard"
    shown = user.viewer.layers.selection.active
    assert (
        not clusters.visible and 0.3 < np.count_nonzero(shown.data) / np.count_nonzero(whole) < 0.7
    )
    shown.brush_size = 1
    for col in range(8, 18):
        shown.paint((20, col), 7)
    page.controls["style"].value = "outlines"
    user.settle()
    whole[20, 8:18] = 7 * (whole[20, 8:18] > 0)
    assert_array_equal(user.study.result().labels, whole)
    assert_array_equal(clusters.data, whole)
    assert clusters.visible and user.layer("outlines").visible and len(user.viewer.layers) == 4


def test_shapes_on_the_stain_follow_it_get_names_are_scored_and_saved(
    user, page, section, tmp_path
):
    corners = np.array([[9.5, 9.5], [9.5, 19.5], [14.5, 19.5], [14.5, 9.5]])
    stain = user.layer("stain")
    shapes = user.viewer.add_shapes(
        ndim=3, scale=(1, 50, 50), units=("px", "um", "um")
    )  # as napari's button does
    world = [(0, *stain.data_to_world(on_stain(section, corner))) for corner in corners]
    shapes.add_polygons(np.array([shapes.world_to_data(point) for point in world]))
    user.settle()
    register_exactly(user, section)
    assert_allclose([shapes.data_to_world(p)[1:] for p in shapes.data[0]], 50 * corners, atol=0.1)

    score = user.page("Score")
    score.draw.open()
    score.truth.native.setCurrentText(shapes.name)
    user.viewer.layers.selection.active, shapes.selected_data = shapes, {0}
    score.drawing.name.value = "tumour"
    user.click(score.drawing.name_button)
    assert [row[0] for row in cells(score.dice)] == ["tumour"]
    assert np.argwhere(user.study[0].truth.labels)[[0, -1]].tolist() == [[10, 10], [14, 19]]

    user.study.save(tmp_path / "s.onmf-study")
    user.drop(tmp_path / "s.onmf-study")
    again = user.viewer.layers[shapes.name]
    assert again is not shapes and again.features["class"].tolist() == ["tumour"]
    assert_allclose([again.data_to_world(p) for p in again.data[0]], 50 * corners, atol=0.1)
    assert not user.study.modified


def test_draw_gives_the_next_shapes_their_class(user, page, section):
    register_exactly(user, section)
    score = user.page("Score")
    score.draw.open()
    for name, row in ("gland", 8), ("fat", 16), ("gland", 24):
        score.drawing.name.value = name
        user.click(score.drawing.draw_button)
        layer = user.viewer.layers.selection.active
        layer.add_polygons(
            np.array([on_stain(section, p) for p in [(row, 8), (row, 20), (row + 6, 9)]])
        )
        user.settle()
    assert user.study[0].truth.names == {1: "gland", 2: "fat"}
    assert [row[0] for row in cells(score.dice)] == ["gland", "fat"]
    user.click(user.bench.undo_button)
    assert user.layer("stain drawing").nshapes == 2


def test_a_spline_warps_the_overlay_and_the_shapes_on_it(user, page, section):
    pixels = np.array([(2, 3), (2, 43), (33, 3), (33, 43), (18, 23)])
    clicked = np.array([on_stain(section, pixel) for pixel in pixels]).round()
    clicked[4] += 18, -12
    corners = np.array([clicked[4], clicked[0], clicked[1]])
    user.study.update(
        user.study[0], drawings=(Drawing("d", (Shape("polygon", corners, "", "#ffffff"),), True),)
    )
    user.study.align_landmarks(clicked, pixels, model="spline")
    user.settle()
    warped, plain = user.layer("warped stain"), user.layer("stain")
    assert warped.visible and not plain.visible and "mirrored and warped" in page.verdict.text()
    row, col = np.round(warped.world_to_data(50 * pixels[4])).astype(int)
    wanted = plain.data[*clicked[4].astype(int)]
    assert (np.asarray(warped.data[row - 1 : row + 2, col - 1 : col + 2]) == wanted).all(-1).any()

    shapes = user.layer("stain drawing")
    shown = [shapes.data_to_world(point) for point in shapes.data[0]]
    assert_allclose(shown, 50 * pixels[[4, 0, 1]], atol=0.1)
    shapes.add_polygons(np.array([shapes.world_to_data(50 * pixel) for pixel in pixels[2:]]))
    assert_allclose(user.study[0].drawings[0].shapes[1].points, clicked[2:], atol=0.01)

    user.viewer.layers.remove(warped)
    user.settle()
    assert user.study[0].alignment.bend is None and plain.visible
    assert_allclose(user.layer("stain drawing").data[0], corners, atol=0.01)


def test_outlines_are_the_regions_borders_and_stay_thin(user, page, clusters, section):
    register_exactly(user, section)
    user.session.show("Stain", selected=(2,))
    lines, region = user.layer("outlines"), np.pad(clusters.data == 2, 1)
    perimeter = sum(np.count_nonzero(np.diff(region, axis=axis)) for axis in (0, 1))
    casing, coloured = np.split(lines.data, 2)
    assert np.abs(casing[:, 1]).sum() == np.abs(coloured[:, 1]).sum() == perimeter
    along = coloured[:, 0] + 0.1 * np.sign(coloured[:, 1])
    assert (clusters.data[*along.round().astype(int).T] == 2).all()
    colors = lines.edge_color[len(casing) :]
    assert_allclose(colors, np.tile(clusters.get_color(2), (len(along), 1)), atol=0.01)
    before = lines.edge_width
    user.viewer.scene.camera.zoom *= 20
    user.settle()
    assert lines.edge_width < before / 10


def test_one_click_places_the_cube_and_a_warning_stays_in_sight(user, page, section, monkeypatch):
    asked = []

    def failing(cube, stain, **options):
        asked.append(options)
        return Alignment(section.stain_to_grid, notes=("Failed: no match.",), verdict="failed")

    monkeypatch.setattr(registration, "align_stain", failing)
    user.click(page.point_button)
    for point in (-500, 50), (100, 120), (30, 40):  # off the stain, on it, and once too often
        position = (0, *user.layer("stain").data_to_world(point))
        event = read_only_mouse_event(type="mouse_press", position=position, pos=np.zeros(2))
        mouse_press_callbacks(user.viewer, event)
        mouse_release_callbacks(
            user.viewer,
            read_only_mouse_event(type="mouse_release", position=position, pos=np.zeros(2)),
        )
        user.settle()
    assert [options["near"] for options in asked] == [(100, 120)]
    assert (page.verdict.text(), user.caption) == ("Failed: no match.", "registration failed")
    user.click(user.bench.copy_button)
    assert "near=(100, 120)" in user.clipboard


def test_a_warped_stain_is_shown_beside_a_second_section(user, page, section):
    pixels = np.array([(5, 8), (30, 6), (22, 40), (8, 35), (18, 20)])
    points = [on_stain(section, pixel) for pixel in pixels]
    pixels[-1] += 2
    user.study.align_landmarks(points, pixels, model="spline")
    onmf.add_to_viewer(user.viewer, stripes([0, 1], name="second", pixel_size=50)[0])
    user.session.show("Stain", section=user.study[0])
    assert user.layer("warped stain", 0).visible


def test_a_figure_is_previewed_as_it_is_saved(user, cube_layer, section, tmp_path):
    user.study.set_stain(section.stain)
    user.study.set_alignment(section.stain_to_grid)
    figure = user.figure("regions", "outlines")
    assert not figure.panels["outlines"].enabled and figure.preview.shown is None
    user.run(2)
    figure.sizes["dpi"].value, figure.suffix.value = "155", ".png"  # that of the preview
    user.will_choose(tmp_path / "a.png")
    user.click(figure.save_button)
    figure.preview.shown.save(str(tmp_path / "b.png"))
    saved, shown = (Image.open(tmp_path / f"{name}.png").convert("RGB") for name in "ab")
    assert np.array_equal(saved, shown) and "panels=['regions', 'outlines']" in str(
        user.session.last_call
    )
