import numpy as np
import pytest
from skimage.measure import label
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from benchmarks.plain_ipalm import plain_ipalm, svd_start, tv_prox
from napari_onmf.methods.contrast import measure_contrast
from napari_onmf.methods.fernsel.multiplicative_tv import rounded_tv
from napari_onmf.methods.penalties import Penalties
from napari_onmf.methods.starts import positive_start, start
from napari_onmf.numerics.graph import PixelGraph
from tests.plain_graph import divergence, gradient

WEIGHTS = {"sigma1": 2.0, "sigma2": 3.0, "tau": 0.05}


def test_coupling_gradients_match_finite_differences(numeric_gradient):
    U, W = np.random.default_rng(0).random((2, 7, 3))
    penalties = Penalties(0.7, 1.3, 0.0)
    in_U = numeric_gradient(lambda point: penalties.coupling(point, W), U)
    in_W = numeric_gradient(lambda point: penalties.coupling(U, point), W)
    np.testing.assert_allclose(penalties.coupling_gradient(U, W), in_U, atol=1e-6)
    np.testing.assert_allclose(penalties.coupling_gradient(W, U), in_W, atol=1e-6)


def test_a_palm_step_follows_the_numeric_gradient(make_problem, iterates, numeric_gradient):
    problem = make_problem()
    X, (U, V) = problem.X.to_array(), start(make_problem(), "svd")

    def model(A, B):
        coupling = 2 * np.sum((np.eye(3) - U.T @ A) ** 2) + 3 * np.sum((U - A) ** 2)
        return (np.sum((X - A @ B) ** 2) + coupling) / 2

    step = iterates("palm", problem, 1, sigma1=2, sigma2=3)[0]
    lipschitz = np.linalg.norm(V, 2) ** 2 + 2 * np.linalg.norm(U, 2) ** 2 + 3
    new_U = (U - numeric_gradient(lambda A: model(A, V), U) / lipschitz).clip(0)
    in_V = numeric_gradient(lambda B: model(new_U, B), V)
    np.testing.assert_allclose(step.memberships, new_U, atol=1e-7)
    new_V = (V - in_V / np.linalg.norm(new_U, 2) ** 2).clip(0)
    np.testing.assert_allclose(step.spectra, new_V, atol=1e-6)


@pytest.mark.parametrize("name", ["palm", "ipalm"])
def test_tuned_solver_matches_plain_algorithm_4(name, make_problem, iterates):
    problem = make_problem(smoothing=1)
    X, mask = problem.X.to_array(), problem.graph.mask
    U, V = plain_ipalm(X, mask, 3, **WEIGHTS, n_iter=40, inertial=name == "ipalm")
    tuned = iterates(name, problem, 40, **WEIGHTS)[-1]
    np.testing.assert_allclose(tuned.memberships, U, atol=1e-4)
    np.testing.assert_allclose(tuned.spectra, V, atol=1e-3)
    assert np.abs(U - svd_start(X, 3)[0]).max() > 0.02


@pytest.mark.parametrize("name", ["palm", "ipalm", "spring", "mul1", "mul2"])
def test_the_objective_is_the_models(name, make_problem, iterates):
    # With sigma at 0, the terms with W, which no iterate shows, fall away.
    given = {"sigma1": 2.0} if name == "mul2" else {"sigma1": 0, "sigma2": 0}
    given |= {"epsilon": 0.01} if name.startswith("mul") else {}
    problem = make_problem(smoothing=1)
    step = iterates(name, problem, 1, tau=0.05, **given)[0]
    U, slopes = step.memberships, gradient(problem.graph, step.memberships)
    tv = np.sqrt(given.get("epsilon", 0) ** 2 + np.sum(slopes**2, axis=0)).sum()
    expected = np.sum((problem.X.to_array() - U @ step.spectra) ** 2) / 2
    expected += given["sigma1"] / 4 * np.sum((np.eye(3) - U.T @ U) ** 2)
    assert step.objective == pytest.approx(expected + (0.025 if name == "mul1" else 0.05) * tv)


def test_sketched_float32_run_matches_plain_at_the_recorded_weights():
    section = onmf.simulate_section((32, 40), 600, noise=0.3)
    result = onmf.segment(section.cube, 6, "ipalm", init="svd", max_iter=100, tol=0)
    assert result.parameters["sketch_rank"]
    mask = section.truth > 0
    X = section.cube.to_array()[mask].astype(float)
    weights = {name: result.parameters[name] for name in WEIGHTS}
    U, _ = plain_ipalm(X / X.sum(axis=1, keepdims=True), mask, 6, **weights, n_iter=100)
    assert adjusted_rand_score(U.argmax(axis=1), result.labels[mask]) > 0.97


def test_spring_with_one_batch_starts_as_palm_and_with_more_nears_it(make_problem, iterates):
    palm = iterates("palm", make_problem(smoothing=1), 200, **WEIGHTS)
    whole = iterates("spring", make_problem(smoothing=1), 1, batches=1, **WEIGHTS)
    np.testing.assert_allclose(whole[0].memberships, palm[0].memberships, atol=1e-10)
    np.testing.assert_allclose(whole[0].spectra, palm[0].spectra, atol=1e-10)
    halves = iterates("spring", make_problem(smoothing=1), 200, batches=2, **WEIGHTS)
    assert halves[-1].objective == pytest.approx(palm[-1].objective, rel=0.05)


def test_rounded_tv_on_an_uneven_3d_mask(numeric_gradient):
    rng = np.random.default_rng(0)
    graph = PixelGraph(rng.random((3, 4, 5)) < 0.8, (3.0, 1.0, 2.0))
    U = rng.random((graph.n_pixels, 2))

    def plain(point):
        return np.sqrt(0.1**2 + np.sum(gradient(graph, point) ** 2, axis=0)).sum()

    found = rounded_tv(graph, U, 0.1)
    assert found.value == pytest.approx(plain(U))
    np.testing.assert_allclose(found.gradient, numeric_gradient(plain, U), atol=1e-6)


def test_mul1_steps_are_algorithm_2(make_problem, iterates):
    problem = make_problem(smoothing=1)
    X, (U, V), graph = problem.X.to_array(), positive_start(make_problem(), "svd"), problem.graph
    W = U
    for step in iterates("mul1", problem, 3, epsilon=0.01, **WEIGHTS):
        length = np.sqrt(0.01**2 + np.sum(gradient(graph, U) ** 2, axis=0))
        P, PZ = np.zeros_like(U), np.zeros_like(U)
        for axis in 0, 1:
            for m, n in zip(*graph.edges(axis), strict=True):
                P[[m, n]] += 1 / length[m]
                PZ[[m, n]] += (U[m] + U[n]) / 2 / length[m]
        above = X @ V.T + 0.05 * PZ + 5 * W
        U = U * above / (0.05 * P * U + 3 * U + U @ V @ V.T + 2 * W @ W.T @ U)
        V = V * (U.T @ X) / (U.T @ U @ V)
        W = W * 5 * U / (2 * U @ U.T @ W + 3 * W)
        np.testing.assert_allclose(step.memberships, U)
        np.testing.assert_allclose(step.spectra, V)


def test_mul2_steps_are_algorithm_3(make_problem, iterates):
    problem = make_problem(smoothing=1)
    X, (U, V), graph = problem.X.to_array(), positive_start(make_problem(), "svd"), problem.graph
    for step in iterates("mul2", problem, 3, epsilon=0.01, sigma1=2, tau=0.05):
        slopes = gradient(graph, U)
        curvature = divergence(graph, slopes / np.sqrt(0.01**2 + np.sum(slopes**2, axis=0)))
        U = U * (X @ V.T + 0.05 * curvature + 2 * U) / (U @ V @ V.T + 2 * U @ U.T @ U)
        V = V * (U.T @ X) / (U.T @ U @ V)
        np.testing.assert_allclose(step.memberships, U)
        np.testing.assert_allclose(step.spectra, V)


def test_spring_passes_are_algorithm_5(make_problem, iterates):
    problem, twin = make_problem(smoothing=1), make_problem()
    X, (U, V), mask = problem.X.to_array(), start(twin, "svd"), problem.graph.mask
    W, dual = U, np.zeros((2, *mask.shape, 3))

    def size(A):
        return np.linalg.norm(A, 2) ** 2

    for i, step in enumerate(iterates("spring", problem, 3, batches=2, **WEIGHTS), 1):
        decay = np.ceil(i / 2) ** -0.5
        batches = [np.array_split(twin.rng.permutation(count), 2) for count in X.shape]
        for rows, cols in zip(*batches, strict=True):
            eta = decay / (size(V[:, cols]) + (2 * size(W) + 3) / 2)
            slope = (U @ V - X)[:, cols] @ V[:, cols].T + (2 * (W @ W.T @ U - W) + 3 * (U - W)) / 2
            U, dual = tv_prox(U - eta * slope, mask, 0.05 / 2 * eta, dual)
            V = (V - decay / size(U[rows]) * U[rows].T @ (U @ V - X)[rows]).clip(0)
            W = (W - (2 * (U @ U.T @ W - U) + 3 * (W - U)) / (2 * size(U) + 3)).clip(0)
        np.testing.assert_allclose(step.memberships, U, atol=1e-9)
        np.testing.assert_allclose(step.spectra, V, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "of_sigma", "of_noise", "of_tau"),
    [
        ("palm", 1, 1, 1),
        ("ipalm", 1, 1, 1),
        ("spring", 1, 0, 1),
        ("mul1", 1, 0.25, 1),
        ("mul2", 2, 0.25, 0.5),
    ],
)
def test_default_weights_are_the_documented_ones(
    name, of_sigma, of_noise, of_tau, make_problem, iterates
):
    problem = make_problem(smoothing=2)
    X = problem.X.to_array()
    image = np.full((*problem.graph.mask.shape, 3), np.nan)
    image[problem.graph.mask] = scores = X @ np.linalg.svd(X)[2][:3].T
    steps = [np.sum(np.diff(image, axis=axis) ** 2, axis=2).ravel() for axis in (0, 1)]
    total, noise = scores.var(axis=0).sum(), np.nanmean(np.concatenate(steps)) / 2
    signal, noise = total - noise, noise + 0.02 * total
    iterates(name, problem, 1, orthogonality=3)
    sigma = of_sigma * 0.4 * 3 * (signal + of_noise * noise) * len(X)
    assert problem.resolved["sigma1"] == pytest.approx(sigma)
    assert problem.resolved["tau"] == pytest.approx(of_tau * 0.3 * 2 * noise * np.sqrt(len(X) / 3))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("name", "smoothing"), [("mul1", 0), ("mul1", 1), ("mul1", 30), ("palm", 0)]
)
def test_objective_never_rises(name, smoothing, seed, make_problem, iterates):
    steps = iterates(name, make_problem(seed, smoothing), 80, init="random")
    values = np.array([step.objective for step in steps])
    assert (np.diff(values) <= 1e-10 * values[0]).all()
    assert values[-1] < values[0]


def test_contrast_tells_noise_from_structure(make_problem):
    clean, noisy = (measure_contrast(make_problem(noise=noise)) for noise in (0.0, 3.0))
    assert clean.signal > 2 * clean.noise
    assert noisy.noise > noisy.signal


def test_ipalm_on_the_bladder(bladder):
    cube, truth = bladder["cube"], bladder["truth"]
    smooth = onmf.segment(cube, 5, "ipalm").labels
    assert adjusted_rand_score(truth[truth > 0], smooth[truth > 0]) >= 0.45
    rough = onmf.segment(cube, 5, "ipalm", 0).labels
    islands = [label(labels, connectivity=1).max() for labels in (smooth, rough)]
    assert islands[0] < islands[1] / 2


@pytest.mark.parametrize("normalization", ["tic", "none"])
def test_units_leave_ipalm_labels_unchanged(normalization):
    cube = onmf.simulate_section((32, 40), 60, noise=0.6).cube.to_array()
    runs = [onmf.segment(cube * u, 6, "ipalm", normalization=normalization) for u in (1, 1e-9, 1e9)]
    np.testing.assert_array_equal(runs[0].labels, runs[1].labels)
    np.testing.assert_array_equal(runs[0].labels, runs[2].labels)
