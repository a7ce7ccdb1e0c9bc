import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from benchmarks.simulated_scenes import patches


def nested(seed=0):
    """Two unlike tissues, each of two kinds. Channels 3, 10 and 20 mark the three differences."""
    rng = np.random.default_rng(seed)
    truth = patches(4, 6, rng)
    spectra = np.tile(np.linspace(20, 40, 30), (5, 1))
    spectra[3:, 3] += 120
    spectra[2, 10] += 40
    spectra[4, 20] += 25
    return rng.poisson(spectra[truth]).astype(np.float32), truth


@pytest.fixture(scope="module")
def scene():
    cube, truth = nested()
    return cube, truth, onmf.region_tree(cube, 8)


def ari(labels, truth):
    return adjusted_rand_score(truth.ravel(), labels.ravel())


def test_the_tree_finds_the_levels_that_were_planted(scene):
    _, truth, tree = scene
    assert ari(tree.cut(2).labels, truth > 2) > 0.98 and ari(tree.cut(4).labels, truth) > 0.95
    assert 4 in tree.levels and [split.marker for split in tree.splits[:3]] == [3, 10, 20]
    support = [split.support for split in tree.splits]
    assert min(support[:3]) > 0.8 and np.median(support[3:]) < 0.15
    first = tree.splits[0]
    marked = tree.nodes(2).index(first.children[first.markers.index(3)]) + 1
    assert np.mean(truth[tree.cut(2).labels == marked] > 2) > 0.98


def test_each_level_splits_exactly_one_region_and_keeps_the_numbers(scene):
    tree = scene[2]
    for count in range(1, 8):
        before, after = tree.cut(count), tree.cut(count + 1)
        changed = before.labels != after.labels
        assert set(after.labels[changed]) == {count + 1} and len(set(before.labels[changed])) == 1
        assert after.colors[:count] == before.colors


def test_a_cut_is_a_whole_result(scene, tmp_path):
    cube, _, tree = scene
    tree.cut(3).save(tmp_path / "cut.onmf")
    cut = onmf.load_result(tmp_path / "cut.onmf")
    means = [cube[cut.labels == label].mean(axis=0) for label in (1, 2, 3)]
    np.testing.assert_allclose(cut.mean_spectra, means, rtol=1e-4)
    totals = (cut.memberships @ cut.spectra).sum(axis=2)
    assert np.median(np.abs(totals / cube.sum(axis=2) - 1)) < 0.02
    assert ari(onmf.apply_result(cut, cube).labels, cut.labels) > 0.95
    assert "hardly distinct" in tree.cut(8).notes[-1]
    assert not any("hardly" in note or "Warning" in note for note in tree.cut(4).notes)


def test_any_branch_opens_by_itself(scene):
    _, truth, tree = scene
    later = tree.splits[2]
    result = tree.open([*set(tree.nodes(2)) - {later.parent}, *later.children])
    assert ari(result.labels, truth.clip(2)) > 0.95
    for nodes in [0, 1], [1], [99], []:
        with pytest.raises(onmf.InputError, match="exactly once"):
            tree.open(nodes)
    with pytest.raises(onmf.InputError, match="1 to 8"):
        tree.cut(9)


def test_no_split_of_noise_is_supported():
    tree = onmf.region_tree(np.random.default_rng(0).poisson(20, (60, 60, 50)), 10)
    assert max(split.support for split in tree.splits) < 0.15
    assert any("noise" in note for note in tree.cut(3).notes)


def test_sections_share_a_tree(scene):
    cube, truth, _ = scene
    other, its_truth = nested(1)
    mask = np.indices(truth.shape)[1] < 60
    first, second = onmf.region_tree([cube, other], 6, mask=[None, mask]).cut(4)
    assert not second.labels[~mask].any()
    both = np.append(first.labels, second.labels[mask])
    assert ari(both, np.append(truth, its_truth[mask])) > 0.95


def test_a_cube_with_few_kinds_of_spectra_gives_a_small_tree():
    truth = np.indices((20, 21))[1] // 7
    tree = onmf.region_tree((1 + np.eye(3, 5))[truth])
    assert tree.max_clusters == 3 and ari(tree.cut(3).labels, truth) == 1


def test_the_suggestion_names_several_levels(scene):
    sweep = onmf.suggest_clusters(scene[0], range(2, 7))
    assert sweep.levels[0] == sweep.best and {2, 4} <= set(sweep.levels)


def test_suggest_and_the_tree_name_the_same_levels_and_none_where_the_criterion_dips():
    cube = onmf.simulate_section((48, 56), 100).cube
    sweep = onmf.suggest_clusters(cube, range(2, 9))
    assert sweep.levels == onmf.region_tree(cube, 8).levels and sweep.best == 6
    values = sweep.table.set_index("n_clusters")["criterion"]
    assert all(values[k] >= min(values.get(k - 1, 0), values.get(k + 1, 0)) for k in sweep.levels)
