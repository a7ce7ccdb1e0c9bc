"""The start of `auto` and its weights for the channels, in the hands of the other methods."""

import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.methods.auto.components import components_of
from napari_onmf.methods.registry import METHODS
from napari_onmf.methods.weighting import weighted

TRUTH = np.indices((30, 30))[1] // 10 + 1


@pytest.fixture(scope="module")
def cube():
    """Three stripes that differ in weak channels, beside three bright ones that are all noise."""
    rng = np.random.default_rng(0)
    cube = rng.poisson(rng.uniform(5, 15, (4, 60))[TRUTH]).astype(np.float32)
    cube[..., :3] = rng.gamma(4, 25, (30, 30, 3))
    return cube


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", ["ipalm", "kmeans"])
def test_the_defaults_see_past_bright_noisy_channels(name, exact, cube):
    result = onmf.segment(cube, 3, name, exact=exact)
    assert onmf.compare(result, TRUTH).scores["ari"] > 0.9
    assert result.parameters["converged"]
    assert result.parameters["sketch_rank"] == (None if exact else 32)
    papers = onmf.segment(cube, 3, name, **METHODS[name].settings({}, image=False))
    assert onmf.compare(papers, TRUTH).scores["ari"] < 0.5


@pytest.mark.parametrize("exact", [False, True])
def test_the_weighted_matrix_is_the_data_times_the_weights(exact, make_problem):
    problem = make_problem()
    problem.exact = exact
    expected = problem.X.to_array() * components_of(problem, linear=True).weights
    expected /= np.sqrt(np.mean(np.sum(expected**2, axis=1)))
    found, some = weighted(problem), np.array([1, 4, 5])
    for ours, plain in (
        (problem.X.to_array() * found.channel_weights, expected),
        (found.X.dot(np.eye(14)), expected),
        (found.X.tdot(np.eye(len(expected))), expected),
        (found.X.rows(some).columns(some).to_array(), expected[np.ix_(some, some)]),
        (found.X.squared_row_norms, np.sum(expected**2, axis=1)),
    ):
        np.testing.assert_allclose(ours, plain, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "given", "weighs"),
    [
        ("ipalm", {}, True),
        ("ipalm", {"init": "svd"}, False),
        ("ipalm", {"init": "svd", "weighting": "noise"}, True),
        ("ipalm", {"weighting": "none"}, False),
        ("ipalm", {"tau": 0.01}, False),
        ("sncp", {"spectra_max": 0.5}, False),
    ],
)
def test_a_named_start_or_an_absolute_setting_keeps_the_data_as_it_is(name, given, weighs, cube):
    result = onmf.segment(cube, 3, name, max_iter=2, **given)
    assert (result.parameters.get("weighting") == "noise") == weighs


def test_recorded_weights_repeat_a_weighted_run(cube):
    first = onmf.segment(cube, 3, "ipalm")
    weights = {name: first.parameters[name] for name in ("sigma1", "sigma2", "tau", "weighting")}
    again = onmf.segment(cube, 3, "ipalm", **weights)
    np.testing.assert_allclose(again.memberships, first.memberships, atol=1e-3)


def test_bounds_stay_in_the_users_units_under_weighting(cube):
    bounds = {"spectra_min": 8, "spectra_max": 40}
    result = onmf.segment(cube, 3, "bounded", normalization="none", weighting="noise", **bounds)
    assert (result.spectra.min(), result.spectra.max()) == pytest.approx((8, 40))


def test_spectra_of_one_shape_are_still_parted_by_brightness():
    result = onmf.segment(TRUTH[..., None] * np.ones(12), 3, "kmeans", normalization="none")
    assert onmf.compare(result, TRUTH).scores["ari"] == 1
    assert any("brightness alone" in note for note in result.notes)


def test_the_estimator_keeps_the_papers_starts(cube):
    X = cube.reshape(-1, 60)[::9]
    models = (
        onmf.ONMF(3, "kmeans", settings=settings, random_state=0).fit(X)
        for settings in (None, {"init": "kmeans++"})
    )
    np.testing.assert_array_equal(*(model.history_["objective"] for model in models))
    with pytest.raises(onmf.InputError, match="neighbouring pixels"):
        onmf.ONMF(3, settings={"weighting": "noise"}).fit(X)


def test_the_smoothing_after_a_method_keeps_thin_regions():
    section = onmf.simulate_section((40, 48), 120)
    result = onmf.segment(section.cube, 6, "kmeans")
    assert onmf.compare(result, section.truth).scores["ari"] > 0.9
