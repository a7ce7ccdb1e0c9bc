from itertools import combinations, product

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import napari_onmf as onmf
from benchmarks.simulated_scenes import LOW, MODERATE, family
from napari_onmf.methods.auto.assignment import Assignment
from napari_onmf.methods.auto.kmeans import best_centres, nearest
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.simulation.faults import MILD_FAULTS


def ari(labels, truth):
    return adjusted_rand_score(truth[truth > 0], labels[truth > 0])


def borders(labels):
    return sum(np.count_nonzero(np.diff(labels, axis=axis)) for axis in (0, 1))


def test_auto_is_the_default_and_finds_what_k_means_speckles(small_section):
    cube, truth = small_section.cube, small_section.truth
    result = onmf.segment(cube, 6)
    table = cube.source.in_memory()
    k_means = KMeans(6, n_init=3, random_state=0).fit_predict(table / table.sum(1, keepdims=True))
    assert result.parameters["method"] == "auto"
    assert ari(result.labels, truth) > 0.95 and ari(cube.to_image(k_means), truth) < 0.7


def test_full_orthogonality_mixes_no_pixel_and_spectra_keep_the_cubes_units(small_section):
    result = onmf.segment(small_section.cube, 6, orthogonality=1)
    assert (np.count_nonzero(result.memberships, axis=-1) == (result.labels > 0)).all()
    np.testing.assert_allclose(result.spectra.sum(1), result.mean_spectra.sum(1), rtol=0.03)


def test_more_smoothing_gives_shorter_borders():
    cube = onmf.simulate_section((56, 64), 200, noise=1.6).cube
    lengths = [borders(onmf.segment(cube, 6, smoothing=s).labels) for s in (0, 0.3, 1, 5)]
    assert lengths == sorted(lengths, reverse=True) and lengths[0] > 1.3 * lengths[2]


def test_smoothing_follows_the_noise():
    cubes = [onmf.simulate_section((56, 64), 200, noise=noise).cube for noise in (0.2, 1.5)]
    clean, noisy = (onmf.segment(cube, 6).parameters["tau"] for cube in cubes)
    assert noisy > 2 * clean


def test_lines_two_pixels_wide_survive_low_noise():
    scene = next(scene for scene in family(7, (LOW,)) if scene.name == "thin lines")
    assert onmf.compare(onmf.segment(scene.cube, 4).labels, scene.truth).dice[4] > 0.98


def test_mistakes_have_low_confidence():
    section = onmf.simulate_section((56, 64), 200, noise=1.8)
    result = onmf.segment(section.cube, 6)
    inside = section.truth > 0
    right = onmf.compare(result.labels, section.truth).disagreement[inside] == 0
    assert roc_auc_score(right, result.confidence[inside]) > 0.85
    assert result.confidence.min() >= 0 and result.confidence.max() <= 1


def test_it_gives_as_many_clusters_as_asked_for_even_in_pure_noise():
    labels = onmf.segment(np.random.default_rng(0).random((30, 30, 20)), 5).labels
    assert set(np.unique(labels)) == {1, 2, 3, 4, 5}


@pytest.mark.parametrize("shape", [(2, 2, 3), (1, 40, 2), (40, 1, 50), (3, 3, 900), (2, 5, 5, 4)])
def test_tiny_and_thin_cubes_are_solved(shape):
    array = np.random.default_rng(0).uniform(1, 1.1, shape)
    truth = (np.arange(array[..., 0].size) < array[..., 0].size // 2).reshape(shape[:-1]) + 1
    array[truth == 1, : shape[-1] // 2] *= 2
    assert ari(onmf.segment(array, 2).labels, truth) == 1


@pytest.mark.parametrize("seed", range(5))
def test_assignment_reports_its_objective_and_nears_the_optimum_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    centres = np.array([[-1.0], [1.0]], np.float32)
    points = (np.repeat(centres, 6, axis=0) + rng.normal(0, 0.8, (12, 1))).astype(np.float32)

    def objective(labels):
        return np.sum((points - centres[labels]) ** 2) + borders(labels.reshape(4, 3))

    graph = PixelGraph(np.ones((4, 3), bool))
    assignment = Assignment(points, graph, 1.0, (points[:, 0] > 0).astype(int), 2)
    for _ in range(10):
        assignment.improve(centres)
    assert assignment.objective(centres) == pytest.approx(objective(assignment.labels), rel=1e-5)
    least = min(objective(np.array(labels)) for labels in product((0, 1), repeat=12))
    assert assignment.objective(centres) <= 1.05 * least


def test_the_start_finds_every_one_of_many_blobs():
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(12), np.arange(1, 13) * 20)
    points = (5 * np.eye(12)[truth] + rng.normal(0, 0.4, (len(truth), 12))).astype(np.float32)
    labels = nearest(points, best_centres(points, 12, 24, rng))
    assert adjusted_rand_score(truth, labels) == 1


def test_the_suggested_number_is_right_and_its_maps_are_those_of_segment():
    scenes = [s for s in family(7, (MODERATE,)) if s.name in ("3 classes", "gut section")]
    for scene in scenes:
        sweep = onmf.suggest_clusters(scene.cube, range(2, 8))
        assert sweep.best == scene.n_classes
        stability = sweep.table.set_index("n_clusters")["stability"]
        assert stability[sweep.best] > max(0.95, stability[7])
        np.testing.assert_array_equal(sweep.labels[4], onmf.segment(scene.cube, 4).labels)


# Blur and k-means, from the notes that come with the scenes.
PEER = {
    "bladder": 0.51,
    "lipid_simulation": 0.86,
    "indian_pines": 0.23,
    "samson": 0.84,
    "jasper_ridge": 0.61,
    "chondro": 0.24,
}


def test_the_public_scenes_are_segmented_well_and_alike_by_every_seed(real_data):
    scores, agreements = {}, []
    for name in PEER:
        with np.load(real_data / "scenes" / f"{name}.npz") as scene:
            cube, truth = scene["cube"], scene["truth"]
        n_classes = len(np.unique(truth[truth > 0]))
        runs = [onmf.segment(cube, n_classes, random_state=seed).labels for seed in range(3)]
        scores[name] = np.mean([ari(labels, truth) for labels in runs])
        agreements += [ari(*pair) for pair in combinations(runs, 2)]
    assert np.mean(list(scores.values())) >= 0.62, scores
    assert all(scores[name] >= PEER[name] - 0.03 for name in PEER), scores
    assert np.mean(agreements) >= 0.9


def test_a_small_region_is_found_before_a_large_and_noisy_one_is_cut_in_two():
    section = onmf.simulate_section(noise=2.0, **MILD_FAULTS)
    assert ari(onmf.segment(section.cube, 6).labels, section.truth) > 0.95
