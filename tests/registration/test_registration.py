import json

import numpy as np
import pytest
from napari.layers import Image, Labels

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.io.cubes.read import read_cube
from napari_onmf.io.stains.read import read_stain
from napari_onmf.registration.register import align_landmarks, align_stain
from napari_onmf.segmentation.tissue import detect_tissue
from napari_onmf.simulation.section import simulate_section
from napari_onmf.simulation.spectra import simulate_spectra
from napari_onmf.simulation.stain import simulate_stain

PICTURE = (330, 360)


@pytest.fixture(scope="module")
def section():
    return simulate_section((56, 70), 100)


def placement(grid, degrees, mirrored, step=0.27):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix = np.eye(3)
    matrix[:2, :2] = step * np.array([[cos, -sin], [sin, cos]]) * (1, -1 if mirrored else 1)
    matrix[:2, 2] = np.divide(grid, 2) - (-3, 2) - matrix[:2, :2] @ np.divide(PICTURE, 2)
    return matrix


def in_stain(matrix, points):
    return (points - matrix[:2, 2]) @ np.linalg.inv(matrix[:2, :2]).T


def worst_error(alignment, matrix, tissue):
    points = np.argwhere(tissue)
    return np.linalg.norm(alignment.to_grid(in_stain(matrix, points)) - points, axis=1).max()


@pytest.mark.parametrize(("degrees", "mirrored"), [(37, False), (203, True)])
def test_recovers_a_known_transform(section, degrees, mirrored):
    matrix = placement(section.truth.shape, degrees, mirrored)
    found = align_stain(section.cube, simulate_stain(section.truth, matrix, PICTURE))
    assert worst_error(found, matrix, section.truth) < 1.5
    assert found.mirrored == mirrored and found.dice > 0.97 and not found.notes


def test_a_large_dark_field_picture(section):
    picture = 255 - np.kron(section.stain[..., 1], np.ones((3, 3), np.uint8))
    matrix = section.stain_to_grid @ [[1 / 3, 0, -1 / 3], [0, 1 / 3, -1 / 3], [0, 0, 1]]
    assert worst_error(align_stain(section.cube, Image(picture)), matrix, section.truth) < 1


@pytest.mark.parametrize("has_landmarks", [True, False])
def test_the_interior_orients_a_round_section(has_landmarks):
    y, x = np.mgrid[-25:26, -25:26]
    truth = (np.hypot(y, x) < 24).astype(int)
    if has_landmarks:
        truth[np.hypot(y - 10, x) < 8], truth[np.hypot(y + 4, x - 13) < 6] = 4, 3
    cube = np.zeros((*truth.shape, 80))
    cube[truth > 0] = simulate_spectra(truth, 80, 0.5, np.random.default_rng(0)).counts
    matrix = placement(truth.shape, 118, True)
    found = align_stain(cube, simulate_stain(truth, matrix, PICTURE))
    if has_landmarks:
        assert worst_error(found, matrix, truth) < 1.5
    assert bool(found.notes) != has_landmarks


def test_a_cube_of_a_part_of_the_section_is_aligned_or_flagged(section):
    cube = section.cube.to_array()
    most = align_stain(cube[:36], section.stain)
    assert worst_error(most, section.stain_to_grid, section.truth[:36]) < 1.5
    corner = align_stain(cube[:26, :35], section.stain)
    assert corner.notes or worst_error(corner, section.stain_to_grid, section.truth[:26, :35]) < 1.5


def test_oblong_cube_pixels(section):
    cube = Cube.from_array(section.cube.to_array()[::2], pixel_size=(100, 50))
    matrix = np.diag([0.5, 1, 1]) @ section.stain_to_grid
    assert worst_error(align_stain(cube, section.stain), matrix, section.truth[::2]) < 1.5


def test_the_bladders_stain(real_data, bladder):
    stain = read_stain(real_data / "tissue" / "bladder" / "stain.tif")
    found = align_stain(bladder["cube"], stain)
    assert found.dice > 0.95 and not found.mirrored
    # The urothelium, which no outline sees, is the darkest part of the stain.
    red = {}
    for k in (2, 3):
        points = in_stain(found.matrix, np.argwhere(bladder["truth"] == k)).round().astype(int)
        red[k] = np.median(stain.levels[0][*points.clip(0, np.subtract(stain.shape, 1)).T, 0])
    assert red[3] < 0.6 * red[2]


def test_the_tumours_stain_is_mirrored_and_shows_more_than_the_cube(real_data):
    folder = real_data / "tissue" / "tumour"
    cube = read_cube(folder / "ExampleTumor2-colData.csv")
    assert (detect_tissue(cube) == cube.mask).all()
    found = align_stain(cube, read_stain(folder / "Test_Ref2.jpg"))
    assert found.dice > 0.95 and found.mirrored and not found.notes


@pytest.mark.parametrize("model", ["similarity", "affine"])
@pytest.mark.parametrize("mirrored", [False, True])
def test_landmarks_clicked_to_the_nearest_pixel(section, model, mirrored):
    matrix = placement(section.truth.shape, 71, mirrored)
    points = np.array([[3, 30], [25, 2], [48, 33], [27, 60], [10, 50], [42, 12]])
    clicked = in_stain(matrix, points).round()
    found = align_landmarks(clicked, points, model=model, pixel_size=50)
    assert worst_error(found, matrix, section.truth) < 0.5
    distances = np.linalg.norm(found.to_grid(clicked) - points, axis=1)
    assert found.errors == pytest.approx(50 * distances) and found.error_unit == "µm"


def test_two_landmarks_do_not_mirror():
    found = align_landmarks([[0, 0], [0, 10]], [[1, 1], [6, 1]])
    assert found.to_grid([10, 0]) == pytest.approx([1, -4])
    assert len(found.notes) == 2


def test_an_alignment_survives_json_and_places_a_layer():
    found = align_landmarks([[0, 0], [0, 10], [9, 1]], [[1, 1], [6, 1], [2, 7]], model="affine")
    again = Alignment.from_dict(json.loads(json.dumps(found.to_dict())))
    assert again.to_dict() == found.to_dict()
    geometry = Geometry(pixel_size=(20.0, 30.0))
    stain = Image(np.zeros((12, 12)), affine=again.layer_affine(geometry))
    grid = Labels(np.zeros((8, 8), int), **geometry.layer_transform(2))
    assert grid.world_to_data(stain.data_to_world((9, 1))) == pytest.approx([2, 7])


def test_bad_input_is_explained(section):
    line = [[0, 0], [1, 1], [2, 2]]
    for call, message in [
        (lambda: align_landmarks(line, line, model="affine"), "in a line"),
        (lambda: align_landmarks(line, line[:2]), "3 on the stain and 2"),
        (lambda: align_landmarks([], []), "at least 2"),
        (lambda: align_stain(section.cube, np.full((50, 50, 3), 255)), "No tissue"),
        (lambda: align_stain(section.cube, np.ones((5, 50, 50))), "shape"),
        (lambda: Alignment.from_dict({"matrix": [1, 2]}), "matrix"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
