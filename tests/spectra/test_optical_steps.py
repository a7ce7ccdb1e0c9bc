"""The steps that spectroscopists expect, each against an independent answer."""

import numpy as np
import pytest
from pybaselines import Baseline
from scipy import ndimage, signal, spatial

import napari_onmf as onmf
from napari_onmf import Cube, InputError, Recipe

AXIS = np.linspace(600, 1800, 300)
BANDS = np.exp(-0.5 * ((AXIS - np.array([[750], [1000], [1250], [1450], [1660]])) / 12) ** 2)


def spectra(seed=0, n=24):
    rng = np.random.default_rng(seed)
    slopes = rng.uniform(20, 80, (n, 1)) * np.exp(-AXIS / rng.uniform(800, 2000, (n, 1)))
    return np.float32(rng.uniform(20, 60, (n, 5)) @ BANDS + slopes + rng.normal(0, 0.3, (n, 300)))


def run(table, axis=AXIS, normalization="none", **settings):
    cube = Cube.from_array(table[None], axis=axis, modality="unknown")
    return onmf.preprocess(cube, Recipe(normalization=normalization, **settings)).to_array()[0]


@pytest.mark.parametrize(("lam", "p"), [(1e6, 0.01), (1e3, 0.1)])
def test_asymmetric_least_squares_agrees_with_pybaselines(lam, p):
    table = spectra()
    expected = [y - Baseline().asls(y, lam=lam, p=p, tol=1e-12)[0] for y in table.astype(float)]
    found = run(table, baseline="als", als_smoothness=lam, als_asymmetry=p)
    np.testing.assert_allclose(found, np.maximum(expected, 0), atol=1e-3)


@pytest.mark.parametrize("width", [3, 40, 101, 999])
def test_the_top_hat_agrees_with_scipy(width):
    table = spectra()
    expected = ndimage.white_tophat(table, (1, width | 1), mode="nearest")
    np.testing.assert_array_equal(run(table, baseline="tophat", baseline_width=width), expected)


def test_snip_agrees_with_pybaselines_away_from_the_ends():
    table = spectra(n=3)
    expected = [y - Baseline().snip(y, 8, decreasing=True)[0] for y in table.astype(float)]
    found = run(table, baseline="snip", baseline_width=17)
    np.testing.assert_allclose(found[:, 40:-40], np.array(expected)[:, 40:-40], atol=1e-4)


@pytest.mark.parametrize(("derivative", "order"), [("first", 1), ("second", 2)])
def test_derivatives_agree_with_scipy_and_keep_their_sign(derivative, order):
    table = spectra() - 30
    expected = signal.savgol_filter(table, 11, 2, deriv=order, axis=1)
    falling = run(table[:, ::-1], AXIS[::-1], derivative=derivative)
    np.testing.assert_allclose(falling, expected, atol=1e-4)


def test_snv_has_mean_0_and_standard_deviation_1():
    table = spectra() - 30
    expected = (table - table.mean(1, keepdims=True)) / table.std(1, ddof=1, keepdims=True)
    np.testing.assert_allclose(run(table, normalization="snv"), expected, atol=1e-4)


def test_emsc_undoes_a_factor_and_a_parabola():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 300)
    table = rng.uniform(1, 5, (20, 1)) * BANDS.sum(0) + rng.normal(0, 1, (20, 3)) @ [x**0, x, x**2]
    corrected = run(table, normalization="emsc")
    np.testing.assert_allclose(corrected, np.tile(table.mean(0), (20, 1)), atol=1e-4)
    table[3] = -table[3]  # a spectrum that is nothing like the mean is left out
    assert not run(table, normalization="emsc")[3].any()
    with pytest.raises(InputError, match="polynomial"):
        run(np.ones((4, 1)) * x, normalization="emsc")


def test_the_continuum_is_the_upper_convex_hull():
    table = 200 - spectra(n=3)
    for y, found in zip(table, run(table, normalization="continuum"), strict=True):
        points = np.column_stack([[*AXIS, AXIS[0], AXIS[-1]], [*y, 0, 0]])
        corners = np.sort(spatial.ConvexHull(points).vertices)[:-2]
        np.testing.assert_allclose(found, y / np.interp(AXIS, AXIS[corners], y[corners]), atol=1e-5)


def test_the_median_is_that_of_the_values_above_zero():
    found = run(np.array([[0, 0, 0, 2, 4, 20.0]]), np.arange(6), "median")
    np.testing.assert_allclose(found, [[0, 0, 0, 0.5, 1, 5]])


@pytest.mark.parametrize("settings", [{"derivative": "first"}, {"normalization": "snv"}])
def test_a_run_loses_no_negative_value_and_no_empty_pixel_gains_one(settings):
    table = spectra(n=64)
    table[:32] += 60 * BANDS[1]
    table[5] = 0
    cube, recipe = Cube.from_array(table.reshape(8, 8, -1), axis=AXIS), Recipe(**settings)
    result = onmf.segment(cube, 2, recipe=recipe)
    signed = onmf.preprocess(cube, recipe).to_array()[result.labels == 1].mean(axis=0)
    shift = result.recipe.learnt.final_shift
    assert signed.min() < 0 and result.labels[0, 5] == 0
    np.testing.assert_allclose(result.mean_spectra[0] - shift, signed, atol=1e-4 * shift)
    with pytest.raises(InputError, match="no square root"):
        Recipe(**settings, transform="sqrt")


def masses(errors_ppm):
    axis = np.linspace(500, 1000, 20_000)
    true = np.array([550.1234, 700.5, 950.9876])
    measured = true * (1 + 1e-6 * np.array(errors_ppm))
    curve = 100 * np.exp(-0.5 * ((axis - measured[:, None]) / 0.06) ** 2).sum(axis=0)
    table = np.random.default_rng(0).poisson(curve + 1, (4, 4, len(axis)))
    return Cube.from_array(table, axis=axis, axis_kind="m/z"), true, measured


def test_lock_masses_correct_the_ions_between_them_and_a_missing_one_is_a_warning():
    cube, true, measured = masses([80, 42.5, -20])
    fixed = onmf.preprocess(cube, Recipe(lock_masses=[true[0], true[2], 850]))
    np.testing.assert_allclose(np.interp(measured, cube.axis, fixed.axis), true, rtol=4e-6)
    warnings = [n for n in fixed.notes if n.level == "warning"]
    assert [(n.code, "850" in n) for n in warnings] == [("lock_mass_missing", True)]
    with pytest.raises(InputError, match="No peak lies within 10 ppm"):
        onmf.preprocess(cube, Recipe(lock_masses=true[0], lock_tolerance=10))


def test_an_offset_is_taken_off_masses_and_refused_for_bands():
    cube, true, measured = masses([30] * 3)
    fixed = onmf.preprocess(cube, Recipe(mass_offset=30))
    np.testing.assert_allclose(np.interp(measured, cube.axis, fixed.axis), true, rtol=1e-9)
    with pytest.raises(InputError, match="no axis of masses"):
        onmf.preprocess(cube.described(modality="raman"), Recipe(mass_offset=30))
