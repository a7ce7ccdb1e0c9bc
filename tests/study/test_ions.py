import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_onmf as onmf
from napari_onmf.study import ions
from napari_onmf.study.ions import Ion, ion_image, mean_spectrum, parse_ion
from tests.study.sections import stripes

PEAKS = stripes([0, 1, 2])[0]


@pytest.mark.parametrize("typed", ["666.43", "666,4", "m/z 666.4312", "666"])
def test_a_position_means_the_channel_that_agrees_with_its_digits(typed):
    assert parse_ion(typed, "", PEAKS) == Ion(PEAKS.axis[6])


@pytest.mark.parametrize("typed", ["670", "666.34", "496.34"])
def test_a_far_channel_never_stands_in(typed):
    with pytest.raises(onmf.InputError, match=r"nearest is 666\.43|outside the measured"):
        ion_image(PEAKS, parse_ion(typed, "", PEAKS))


def test_between_bands_the_nearer_is_meant_but_not_across_a_gap():
    bands = onmf.Cube.from_array(np.ones((2, 2, 20)), axis=np.r_[400:500:10, 900:1000:10])
    assert parse_ion("433.25", "", bands) == Ion(430)
    with pytest.raises(onmf.InputError, match="No channel"):
        ion_image(bands, parse_ion("650", "", bands))


@pytest.mark.parametrize(
    ("typed", "width"), [("10 ppm", 0.007), ("10PPM", 0.007), ("± 0,5", 0.5), ("5 mDa", 0.005)]
)
def test_a_tolerance_may_have_a_unit(typed, width):
    assert parse_ion("700", typed, PEAKS) == (700, pytest.approx(width))


@pytest.mark.parametrize(
    "fields", [("", ""), ("nan", ""), ("1e999", ""), ("700", "-1"), ("7", "1 m")]
)
def test_other_text_is_refused(fields):
    with pytest.raises(onmf.InputError, match="is not a"):
        parse_ion(*fields, PEAKS)


def test_a_normalised_image_is_what_the_marker_table_describes():
    """The first stripe is so dim that its marker is, as measured, higher everywhere else."""
    cube, truth = stripes([0, 1, 2])
    study = onmf.Study()
    dim = cube.to_array() * np.where(truth == 1, 0.02, 1)[..., None]
    study.add_section(onmf.Cube.from_array(dim, axis=cube.axis))
    (result,) = study.segment(3, "kmeans")
    best = onmf.find_markers(study[0].cube, result).iloc[0]
    raw, shown = (study.ion_image(best.position, normalized=flag) for flag in (False, True))
    assert raw[truth == 1].mean() < raw[truth > 1].mean()
    assert shown[truth == 1].mean() / shown[truth > 1].mean() == pytest.approx(
        best.fold_change, 1e-4
    )


def test_the_mean_is_over_all_pixels_or_says_how_many(monkeypatch):
    mean, count = mean_spectrum(PEAKS)
    assert_allclose(mean, PEAKS.to_array().mean(axis=(0, 1)), rtol=1e-5)
    assert count == 480
    monkeypatch.setattr(ions, "_MEAN_VALUES", 480 * 12 // 4)
    monkeypatch.setattr(type(PEAKS.source), "block_edges", lambda _: list(range(0, 481, 24)))
    mean, count = mean_spectrum(PEAKS)
    assert_allclose(mean, PEAKS.to_array()[2::4].mean(axis=(0, 1)), rtol=1e-5)
    assert count == 120
