from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import napari_onmf as onmf
from napari_onmf.stats.groups.design import Design
from napari_onmf.stats.groups.moderated import fit_prior, moderated_test
from tests.study.cohorts import RAISED, cohort, microarray, write_study

TWO_GROUPS = np.column_stack([np.ones(6), np.arange(6) >= 3])


@pytest.fixture(scope="module")
def study():
    cubes, _, groups, batches = cohort(each=4)
    return cubes, onmf.segment_together(cubes, 3), groups, batches


def test_the_prior_is_recovered_and_p_values_hold_their_level():
    rng = np.random.default_rng(0)
    levels = rng.uniform(0, 3, 20_000)
    variances = np.exp(-levels) * 6 / rng.chisquare(6, len(levels))
    values = rng.normal(0, np.sqrt(variances), (6, len(levels)))
    prior, df = fit_prior(variances * rng.chisquare(4, len(levels)) / 4, 4, levels)
    assert df == pytest.approx(6, rel=0.15)
    assert np.median(np.abs(np.log(prior) + levels)) < 0.06
    p_values = moderated_test(values, TWO_GROUPS, levels)[1]
    assert 0.04 < np.mean(p_values < 0.05) < 0.053
    assert np.mean(p_values < 0.001) < 0.0014


def test_without_a_prior_it_is_the_t_test_and_subjects_in_both_groups_are_paired():
    values = np.random.default_rng(0).normal(size=(6, 4))
    expected = stats.ttest_ind(values[3:], values[:3]).pvalue
    np.testing.assert_allclose(moderated_test(values, TWO_GROUPS, None)[1], expected)
    design = Design.of([""] * 6, list("aaabbb"), list("xyzxyz"))
    paired = moderated_test(values, design.model("b", np.ones(6, bool)).matrix, None)[1]
    np.testing.assert_allclose(paired, stats.ttest_rel(values[3:], values[:3]).pvalue)


def test_a_real_difference_survives_the_correction_and_the_days_are_a_covariate(study):
    cubes, results, groups, batches = study
    table = onmf.compare_groups(cubes, results, groups, batches=batches)
    raised = table["channel"].isin(RAISED)
    assert (table["q_value"] < 0.05)[raised].all()
    assert (table["q_value"] < 0.05)[~raised].sum() <= 2
    np.testing.assert_allclose(table["log2_fold_change"][raised], 1, atol=0.2)
    np.testing.assert_array_equal(table["position"], cubes[0].axis[table["channel"]])
    blind = onmf.compare_groups(cubes, results, groups, reference="treated")
    assert blind["p_value"][raised].median() > 100 * table["p_value"][raised].median()
    np.testing.assert_allclose(blind["log2_fold_change"], -table["log2_fold_change"], atol=1e-9)


def test_fold_changes_are_ratios_of_intensities_whatever_the_transform(study):
    cubes, results, groups, _ = study
    rooted = [
        replace(r, recipe=onmf.Recipe(transform="sqrt", normalization="rms")) for r in results
    ]
    table = onmf.compare_groups(cubes, rooted, groups, normalization="none")
    pairs = zip(cubes, results, strict=True)
    logs = np.log2([cube.to_array()[result.labels == 2].mean(axis=0) for cube, result in pairs])
    found = table["log2_fold_change"][table["cluster"] == 2]
    np.testing.assert_allclose(found, logs[4:].mean(axis=0) - logs[:4].mean(axis=0), atol=1e-4)


def test_more_sections_of_the_same_subjects_are_no_more_evidence(study):
    cubes, results, groups, _ = study
    once = onmf.compare_groups(cubes, results, groups)
    twice = onmf.compare_groups(cubes * 2, results * 2, groups * 2, subjects=[*range(8)] * 2)
    np.testing.assert_allclose(twice["p_value"], once["p_value"], rtol=1e-4)


def test_a_region_of_one_group_shows_in_the_areas_and_has_no_test_of_its_ions(study):
    cubes, results, groups, _ = study
    edited = [replace(r, labels=np.minimum(r.labels, 2)) for r in results[:4]] + results[4:]
    areas = onmf.compare_groups(cubes, edited, groups, of="areas")
    assert areas["q_value"][2] < 0.001 < 0.05 < areas["q_value"][0]
    assert areas["share"][2] == pytest.approx(np.mean([r.labels == 3 for r in results[4:]]))
    ions = onmf.compare_groups(cubes, edited, groups)
    assert ions["p_value"].isna().tolist() == (ions["cluster"] == 3).tolist()
    assert "Cluster 3 were not compared" in ions.attrs["notes"][0]


def test_each_further_group_is_compared_with_the_reference(study):
    cubes, results, _, batches = study
    groups = ["a", "a", "b", "b", "c", "c", "c", None]
    table = onmf.compare_groups(cubes, results, groups, batches=batches)
    changes = table[table["channel"].isin(RAISED)].groupby("group")["log2_fold_change"].mean()
    assert changes.to_dict() == pytest.approx({"b": 0, "c": 1}, abs=0.15)


def test_designs_that_cannot_answer_are_refused_or_warned_of(study):
    cubes, results, groups, _ = study
    with pytest.warns(UserWarning, match="group and batch coincide"):
        onmf.compare_groups(cubes, results, groups, batches=list("11223344"))
    with pytest.raises(onmf.InputError, match="'treated' has only one subject"):
        onmf.compare_groups(cubes, results, groups, subjects=list("abcdeeee"))
    with pytest.raises(onmf.InputError, match="needs two groups"):
        onmf.compare_groups(cubes, results, ["a"] * 8)
    with pytest.raises(onmf.InputError, match="groups as a list of 8"):
        onmf.compare_groups(cubes, results, ["a", "b"])
    with pytest.raises(onmf.InputError, match="do not share their regions"):
        onmf.compare_groups(cubes, [onmf.segment(cubes[0], 3), *results[1:]], groups)


def test_results_are_compared_only_while_their_numbers_mean_the_same(study):
    cubes, results, groups, _ = study
    pairs = list(zip(results, cubes, strict=True))
    merged = [onmf.merge_clusters(result, [1, 2]) for result in results]
    repainted = onmf.relabel(results[0], cubes[0], np.roll(results[0].labels, 1))
    applied = [onmf.apply_result(*pair) for pair in pairs[4:]]
    for shared in merged, [repainted, *results[1:]], results[:4] + applied:
        assert len(onmf.compare_groups(cubes, shared, groups))
    for unlike in (
        [onmf.merge_clusters(results[0], [2, 3]), *merged[1:]],
        [onmf.split_cluster(own, cube, 1) for own, cube in zip(merged, cubes, strict=True)],
        [*results[:7], onmf.apply_result(onmf.segment(cubes[0], 3), cubes[7])],
        [*results[:7], onmf.segment_together(cubes, 3, "kmeans", batch_correction=False)[7]],
    ):
        with pytest.raises(onmf.InputError, match="do not share their regions"):
            onmf.compare_groups(cubes, unlike, groups)


def test_results_of_files_are_refused_in_another_order(tmp_path):
    write_study(tmp_path)
    files = [tmp_path / f"s{n}.npz" for n in range(6)]
    results = onmf.segment_together(files, 3)
    assert len(onmf.compare_groups(files, results, list("aaabbb")))
    with pytest.raises(onmf.InputError, match="'s0' stands beside the result of 's5'"):
        onmf.compare_groups(files, results[::-1], list("aaabbb"))


def test_results_of_arrays_and_of_cores_are_refused_in_another_order(study):
    cubes, results, groups, _ = study
    assert len(onmf.compare_groups(cubes[::-1], results[::-1], groups))
    with pytest.raises(onmf.InputError, match="Result 1 was made from section 8"):
        onmf.compare_groups(cubes, results[::-1], groups)
    slide = np.zeros((54, 54, 60), np.float32)
    for at, cube in enumerate(cubes[:4]):
        slide[30 * (at // 2) :, 30 * (at % 2) :][:24, :24] = cube.to_array()
    cores = onmf.split_sections(slide)
    results = onmf.segment_together(cores, 3, "kmeans")
    with pytest.raises(onmf.InputError, match="'cube A1' stands beside the result of 'cube B2'"):
        onmf.compare_groups(cores, results[::-1], list("aabb"))


def test_q_values_are_corrected_over_the_whole_table(study):
    def step_up(p_values):
        rank = stats.rankdata(p_values, "max")
        scaled = p_values * len(p_values) / rank
        return np.array([scaled[p_values >= p].min() for p in p_values])

    cubes, results, _, _ = study
    groups = list("aaabbbcc")
    ions = onmf.compare_groups(cubes, results, groups)
    np.testing.assert_allclose(ions["q_value"], step_up(ions["p_value"].to_numpy()))
    fewer = [replace(r, labels=np.where(np.arange(24) < 16, 1, r.labels)) for r in results[3:6]]
    areas = onmf.compare_groups(cubes, results[:3] + fewer + results[6:], groups, of="areas")
    harmonic = np.sum(1 / np.arange(1, 7))
    expected = np.minimum(harmonic * step_up(areas["p_value"].to_numpy()), 1)
    assert expected.min() < 0.5
    np.testing.assert_allclose(areas["q_value"], expected)


def test_an_area_is_tested_by_the_t_test_of_each_subjects_log_share(study):
    cubes, results, groups, _ = study
    areas = onmf.compare_groups(cubes, results, groups, of="areas")
    shares = np.array([[np.mean(r.labels == k) for k in (1, 2, 3)] for r in results])
    logs = np.log2(shares + 0.002)
    np.testing.assert_allclose(areas["p_value"], stats.ttest_ind(logs[4:], logs[:4]).pvalue)
    np.testing.assert_allclose(areas["log2_fold_change"], logs[4:].mean(0) - logs[:4].mean(0))
    np.testing.assert_allclose(areas["reference_share"], shares[:4].mean(axis=0))


def test_a_partly_paired_design_uses_every_subject():
    rng = np.random.default_rng(0)
    subjects, groups = [0, 1, 2, 3, 4, 5, 0, 1, 2, 6, 7, 8], ["a"] * 6 + ["b"] * 6
    values = rng.normal(0, 1, (9, 4000))[subjects] + rng.normal(0, 1, (12, 4000))
    model = Design.of([""] * 12, groups, subjects).model("b", np.ones(12, bool))
    effects, p_values = moderated_test(values, model.matrix, values.mean(axis=0), model.subjects)
    # Generalised least squares with the true covariance.
    weights = np.linalg.inv(np.equal.outer(subjects, subjects) + np.eye(12))
    design = np.column_stack([np.ones(12), np.arange(12) >= 6])
    expected = np.linalg.solve(design.T @ weights @ design, design.T @ weights @ values)[1]
    np.testing.assert_allclose(effects, expected, atol=0.08)
    assert 0.035 < np.mean(p_values < 0.05) < 0.06


def test_the_whole_tissue_is_the_mean_of_all_pixels_whatever_the_regions(study):
    cubes, results, groups, _ = study
    logs = np.log2([cube.to_array().mean(axis=(0, 1), dtype=float) for cube in cubes])
    for regions in results, None:
        table = onmf.compare_groups(cubes, regions, groups, of="tissue", normalization="none")
        expected = logs[4:].mean(axis=0) - logs[:4].mean(axis=0)
        np.testing.assert_allclose(table["log2_fold_change"], expected, atol=1e-6)


def test_few_channels_get_the_t_test_with_all_subjects_and_half_the_least_for_a_zero():
    rng = np.random.default_rng(0)
    subjects, groups = [0, 1, 2, 3, 0, 1, 2, 4], list("aaaabbbb")
    means = 2 ** (rng.normal(5, 2, (5, 3))[subjects] + rng.normal(0, 0.1, (8, 3)))
    means[4:, 0] *= 2
    means[0, 2] = 0
    cubes = [np.broadcast_to(own, (4, 4, 3)) for own in means]
    table = onmf.compare_groups(cubes, None, groups)
    logs = np.log2(np.where(means > 0, means, means[1:, 2].min() / 2))
    np.testing.assert_allclose(table["p_value"], stats.ttest_ind(logs[4:], logs[:4]).pvalue, 1e-4)
    paired = onmf.compare_groups(
        [np.tile(cube[..., :2], 4) for cube in cubes], None, groups, subjects=subjects
    )
    assert paired["log2_fold_change"][:2].tolist() == pytest.approx([1, 0], abs=0.25)
    assert paired["p_value"][0] < 0.2 * table["p_value"][0]


def test_a_few_stray_pixels_do_not_stand_for_a_region(study):
    cubes, results, groups, _ = study
    first = results[0].labels
    stray = np.where((first == 3) & (np.cumsum(first == 3).reshape(24, 24) > 9), 0, first)
    tables = [
        onmf.compare_groups(cubes, [replace(results[0], labels=own), *results[1:]], groups)
        for own in (stray, np.where(first == 3, 0, first))
    ]
    np.testing.assert_allclose(*(table["p_value"] for table in tables))


def test_a_message_says_which_of_several_arrays_it_means():
    array, _ = microarray()
    results = onmf.segment_together([array[:16, :16], array[:16, 16:32]], 2)
    assert [result.source["name"] for result in results] == ["section 1", "section 2"]
    assert not any("'cube'" in note for result in results for note in result.notes)
