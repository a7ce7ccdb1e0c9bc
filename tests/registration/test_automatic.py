"""The search, the warp and the verdict, on simulated sections whose transform is known exactly."""

import numpy as np
import pytest

import napari_onmf as onmf
from benchmarks.alignment_cases import beside, make_case
from napari_onmf.core.stains.planes import fit_affine, moved
from napari_onmf.core.stains.stain import Stain
from napari_onmf.registration.stain_view import view_stain


@pytest.fixture(scope="module")
def section():
    return onmf.simulate_section((56, 70), 60, noise=0.5, random_state=3)


@pytest.fixture(scope="module")
def plain(section):
    return np.pad(section.stain, [(24, 24), (24, 24), (0, 0)], constant_values=245)


def pairs(section, case):
    """Return points of a case's tissue, and where they belong on the grid."""
    points = np.argwhere(case.shown)[::97]
    places = moved(case.to_plain(points) - 24, section.stain_to_grid)
    on = np.pad(section.truth, 9)[*(places.round().astype(int) + 9).T] > 0
    return points[on], places[on]


def error(found, places):
    return np.hypot(*(found - places).T).mean()


@pytest.mark.parametrize(
    "around", ["tiles", "black padding", "pen", "scale bar", "dust", "fluorescence"]
)
def test_tissue_is_found_whatever_surrounds_it(section, plain, around):
    case = make_case(plain, 1, False, (around,))
    view = view_stain(Stain([case.picture]))
    found = case.to_plain(moved(np.argwhere(view.tissue), view.to_stain))
    pixels = moved(found - 24, section.stain_to_grid).round().astype(int)
    assert (np.pad(section.truth, 99)[*(pixels + 99).T] > 0).mean() > 0.9
    points = moved(pairs(section, case)[0], np.linalg.inv(view.to_stain))
    assert view.tissue[*points.round().astype(int).T].mean() > 0.9


def test_a_cut_section_with_a_pale_centre_on_tiles_is_registered_and_not_warped(section, plain):
    case = make_case(plain, 2, False, ("tiles", "cut", "pale centre"))
    found, (points, places) = onmf.align_stain(section.cube, case.picture), pairs(section, case)
    assert error(found.to_grid(points), places) < 0.5
    assert (found.verdict, found.notes, found.bend) == ("good", (), None)


def test_the_warp_halves_what_the_best_affine_map_leaves(section, plain):
    case = make_case(plain, 5, True, ("tight warps",))
    found, (points, places) = onmf.align_stain(section.cube, case.picture), pairs(section, case)
    affine = error(moved(points, fit_affine(points, places)), places)
    assert error(found.to_grid(points), places) < affine / 2
    assert onmf.align_stain(section.cube, case.picture, bend=False).bend is None


def test_a_torn_section_is_not_called_good(section, plain):
    torn = plain.copy()
    torn[:, 290:] = np.roll(plain[:, 290:], 70, axis=0)
    found = onmf.align_stain(section.cube, torn)
    assert found.verdict == "check this" and found.notes[0].startswith("Check this")
    assert "as at a tear" in found.notes[0]


def test_twin_sections_are_uncertain_until_one_is_clicked(section, plain):
    first, second = (make_case(plain, seed, False, ()) for seed in (4, 6))
    slide = beside(first, [second], np.random.default_rng(0))
    assert "elsewhere" in onmf.align_stain(section.cube, slide.picture, bend=False).notes[0]
    points, places = pairs(section, slide)
    found = onmf.align_stain(section.cube, slide.picture, near=points[50], bend=False)
    assert found.verdict == "good" and error(found.to_grid(points), places) < 0.5
    with pytest.raises(onmf.InputError, match="not on the stain"):
        onmf.align_stain(section.cube, slide.picture, near=(-9, 0))


def test_a_click_finds_a_section_that_is_too_small_to_see_on_the_whole_slide(section):
    small, slide = section.stain[::2, ::2], np.full((1500, 9000), 245, np.uint8)
    slide[600:, 7000:][: len(small), : small.shape[1]] = small[..., 1]
    found = onmf.align_stain(section.cube, slide, near=(650, 7100), bend=False)
    points = np.argwhere(section.truth[::3, ::3]) * 3
    assert error(found.to_grid((6 * points + 2.5) / 2 + (600, 7000)), points) < 0.5


def test_a_scale_that_the_pixel_sizes_contradict_is_uncertain(section, plain):
    right = section.cube.pixel_size[0] / 6
    for size, verdict in (right, "good"), (1.15 * right, "check this"):
        found = onmf.align_stain(section.cube, Stain([plain], (size, size)), bend=False)
        assert found.verdict == verdict
    assert "1.15 times" in found.notes[0]


def test_the_same_outline_round_other_contents_fails(section, plain):
    tissue = plain.min(axis=-1) < 225
    other = onmf.simulate_section((90, 110), 20, random_state=8).stain[::-1, ::-1]
    contents = np.tile(other[60:190, 220:390], (4, 4, 1))[: len(plain), : plain.shape[1]]
    found = onmf.align_stain(section.cube, np.where(tissue[..., None], contents, plain), bend=False)
    assert found.verdict == "failed" and found.notes[0].startswith("Failed")
