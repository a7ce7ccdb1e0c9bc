import numpy as np
import pytest

import napari_onmf as onmf
from tests.counted_source import counted_cube


def region_colors(picture, truth):
    return np.array([picture[truth == k].mean(axis=0) for k in np.unique(truth[truth > 0])])


def test_like_spectra_have_like_colours(small_section):
    picture, truth = onmf.overview(small_section.cube), np.asarray(small_section.truth)
    assert picture.shape == (*truth.shape, 3) and 0 <= picture.min() < picture.max() <= 1
    distances = np.linalg.norm(picture[truth > 0, None] - region_colors(picture, truth), axis=-1)
    assert np.mean(distances.argmin(axis=1) + 1 == truth[truth > 0]) > 0.85


def test_sections_share_their_colours(small_section):
    spectra, truth = small_section.cube.to_array(), np.asarray(small_section.truth)
    whole, part = onmf.overview([spectra, spectra[:30, ::-1]])
    assert np.abs(whole[:30, ::-1] - part)[truth[:30, ::-1] > 0].mean() < 0.02


def test_pixels_without_a_spectrum_or_outside_the_mask_are_black(small_section):
    spectra = small_section.cube.to_array()
    spectra[30, 30], spectra[31, 31] = 0, np.nan
    mask = np.ones(spectra.shape[:2])
    mask[:5] = 0
    lit = onmf.overview(spectra, mask).any(axis=-1)
    assert not (lit[:5].any() or lit[30, 30] or lit[31, 31])
    assert lit[5:].sum() == (spectra[5:].sum(axis=-1) > 0).sum()


@pytest.mark.parametrize("shape", [(1, 1, 5), (6, 7, 5), (2, 6, 7, 1)])
def test_a_cube_with_nothing_to_tell_apart_has_one_colour(shape):
    picture = onmf.overview(np.ones(shape))
    assert picture.shape == (*shape[:-1], 3) and len(np.unique(picture.reshape(-1, 3), axis=0)) == 1


def test_the_next_run_reuses_its_work(small_section):
    spectra, axis = small_section.cube.to_array(), small_section.cube.axis
    fresh, seen = counted_cube(spectra, axis), counted_cube(spectra, axis)
    alone = onmf.segment(fresh, 5)
    onmf.overview(seen)
    for_overview = seen.source.n_read
    assert np.array_equal(onmf.segment(seen, 5).labels, alone.labels)
    assert for_overview <= fresh.source.n_read
    assert seen.source.n_read - for_overview <= fresh.source.n_read - 2 * fresh.n_pixels
