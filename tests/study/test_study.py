import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_onmf as onmf
from napari_onmf.core import progress
from napari_onmf.segmentation import editing as refine
from napari_onmf.study.drawing import Drawing, Shape
from napari_onmf.study.layout import grid_bounds
from tests.study.sections import stripes


@pytest.fixture
def study():
    study = onmf.Study()
    study.add_section(stripes([0, 1, 2, 3])[0], "a")
    return study


@pytest.fixture
def pair():
    """Two sections that share four regions, of which the second lacks one."""
    study = onmf.Study()
    study.add_section(stripes([0, 1, 2, 3])[0], "a")
    study.add_section(stripes([3, 2, 0], 1)[0], "b")
    study.segment(4, "kmeans")
    return study


def color_image(result):
    return np.array(["", *result.colors])[result.labels]


def test_a_run_is_what_segment_gives_with_the_mask_and_recipe(study):
    mask = np.indices(study["a"].shape)[0] < 12
    study.set_mask(mask)
    study.set_recipe(onmf.Recipe(transform="sqrt"))
    study.segment(3, "kmeans", 0.5, random_state=4)
    expected = onmf.segment(study["a"].cube, 3, "kmeans", 0.5, mask, 4, recipe=study.recipe)
    assert_array_equal(study["a"].result.labels, expected.labels)
    assert study["a"].result.recipe.transform == "sqrt"


def test_every_step_is_announced_undone_and_redone(study):
    def state():
        result = study["a"].result
        return study["a"].mask is None, result and (result.labels.tolist(), result.names)

    heard, states = [], [state()]
    study.changed.connect(lambda: heard.append(state()))
    painted = np.ones(study["a"].shape, int)
    for step in (
        lambda: study.segment(3, "kmeans"),
        lambda: study.rename(1, "muscle"),
        lambda: study.split(1),
        lambda: study.merge([2, 3]),
        lambda: study.paint(painted),
        study.detect_tissue,
    ):
        step()
        assert state() != states[-1]
        states.append(state())
    assert heard == states[1:]
    for earlier in reversed(states[:-1]):
        assert study.undo()
        assert state() == earlier
    assert [study.redo(), study.redo()] == ["segment", "rename"]
    assert state() == states[2]
    study.rename(2, "fat")
    assert study.redo() is None


def test_sections_lie_side_by_side_even_in_other_units():
    study = onmf.Study()
    for size in (50, 20, None):
        study.add_section(stripes([0, 1, 2], name="same", pixel_size=size)[0])
    assert [section.name for section in study] == ["same", "same 2", "same 3"]
    first, second, third = map(grid_bounds, study.sections)
    assert first[1, 1] < second[0, 1] < second[1, 1] < third[0, 1]
    assert_allclose([second[1] - second[0], third[1] - third[0]], 2 * [[400, 480]])
    assert [section.cube.pixel_size for section in study] == [(50, 50), (20, 20), None]


def test_an_edit_reaches_every_section_that_was_segmented_together(pair):
    before = [section.result.labels for section in pair]
    pair.merge([1, 2], "b")
    pair.rename(3, "tumour", "a")
    for section, old in zip(pair, before, strict=True):
        assert_array_equal(section.result.labels, np.array([0, 1, 1, 2, 3])[old])
        assert section.result.names == ["Cluster 1", "Cluster 2", "tumour"]
    spectra = np.concatenate([s.cube.to_array()[s.result.labels == 1] for s in pair])
    assert_allclose(pair["b"].result.mean_spectra[0], spectra.mean(axis=0), rtol=1e-4)
    pair.split(1, section="a")
    pairs = {
        (old, new)
        for section, labels in zip(pair, before, strict=True)
        for old, new in zip(labels.ravel(), section.result.labels.ravel(), strict=True)
    }
    assert len(pairs) == 4  # the split has found the merged regions again, alike in both


def test_a_region_painted_in_one_section_exists_in_all(pair):
    labels = pair["b"].result.labels.copy()
    labels[:3] = 5
    pair.paint(labels, "b")
    assert pair["a"].result.colors == pair["b"].result.colors
    assert_allclose(
        pair["a"].result.mean_spectra[4], pair["b"].cube.to_array()[:3].mean((0, 1)), 1e-4
    )


def test_regions_that_stay_keep_their_colours_and_names_when_the_number_changes(study):
    (coarse,) = study.segment(3, "kmeans")
    study.rename(3, "stays")
    (fine,) = study.segment(4, "kmeans")
    stayed = coarse.labels > 1  # the largest is two stripes, and is divided
    assert (fine.labels[stayed] != coarse.labels[stayed]).any()
    assert_array_equal(color_image(fine)[stayed], color_image(coarse)[stayed])
    assert len(set(fine.colors)) == 4
    assert_array_equal(fine.labels == fine.names.index("stays") + 1, coarse.labels == 3)


def test_a_run_replaces_the_last_unless_that_was_edited(study):
    for count in (2, 3):
        study.segment(count, "kmeans")
    study.merge([1, 2])
    for count in (3, 4):
        study.segment(count, "kmeans")
    assert [run.result.n_clusters for run in study["a"].runs] == [2, 4]
    study.choose_result(0)
    assert study["a"].result.n_clusters == 2


def test_shapes_on_the_stain_follow_its_alignment_into_the_truth(study):
    study.set_stain(np.zeros((80, 120, 3), np.uint8))
    box = np.array([[2, 2], [2, 38], [18, 38], [18, 2]]) - 0.25
    shapes = (Shape("rectangle", box + np.array([40 * k, 0]), "tumour", "#ff0000") for k in (0, 1))
    study.update("a", drawings=(Drawing("mine", tuple(shapes), on_stain=True, role="truth"),))
    assert study["a"].truth is None
    for shift in (0, 7):
        study.set_alignment([[0.25, 0, 0], [0, 0.25, shift], [0, 0, 1]])
        expected = np.zeros((20, 30), int)
        expected[[1, 2, 3, 4, 11, 12, 13, 14], 1 + shift : 10 + shift] = 1
        assert_array_equal(study["a"].truth.labels, expected)
    assert study["a"].truth.names == {1: "tumour"}
    study.set_stain(np.zeros((10, 10), np.uint8))
    assert study["a"].alignment is None
    assert_array_equal(study["a"].truth.labels, expected)


def test_results_carry_the_alignment_of_their_section(study):
    study.segment(2, "kmeans")
    study.set_stain(np.zeros((80, 120), np.uint8))
    study.align_landmarks([[0, 0], [40, 0], [0, 80]], [[1, 1], [11, 1], [1, 21]])
    assert_allclose(study["a"].result.alignment["matrix"][0], [0.25, 0, 1], atol=1e-9)
    study.undo()
    assert study["a"].result.alignment is study["a"].landmarks is None


def test_a_step_that_fails_halfway_leaves_nothing_behind(pair):
    labels, n_steps = pair["a"].result.labels.copy(), len(pair.history.past)
    with pytest.raises(onmf.InputError, match="shape"), pair.step("several changes"):
        pair.merge([1, 2], "a")
        pair.assign("a", group="treated")
        pair.set_recipe(onmf.Recipe(transform="sqrt"))
        pair.remove_section("b")
        pair.set_mask(np.ones((3, 3)), "a")
    assert [(s.name, s.group, s.result.n_clusters) for s in pair] == [("a", "", 4), ("b", "", 4)]
    assert_array_equal(pair["a"].result.labels, labels)
    assert pair.recipe == onmf.Recipe() and len(pair.history.past) == n_steps


def test_cancelled_or_overtaken_work_changes_nothing(study, monkeypatch):
    def cancel(report):
        raise onmf.Cancelled

    study.segment(3, "kmeans")
    with pytest.raises(onmf.Cancelled), progress.observe(cancel):
        study.rename(1, "never")
    merge = refine.merge_clusters

    def slow_merge(*arguments):
        study.rename(3, "meanwhile")
        return merge(*arguments)

    monkeypatch.setattr(refine, "merge_clusters", slow_merge)
    with pytest.raises(onmf.InputError, match="changed meanwhile"):
        study.merge([1, 2])
    assert study["a"].result.names == ["Cluster 1", "Cluster 2", "meanwhile"]


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda study: study.rename(1, "x"), "Say which section"),
        (lambda study: study["c"], "'c' is no section"),
        (lambda study: study.recolor({1: "red"}, "a"), "not a colour"),
        (lambda study: study.align_stain("a"), "stained image of 'a'"),
        (lambda study: study.set_mask(np.ones((3, 3)), "a"), r"shape \(3, 3\)"),
        (lambda study: study.add_result(study["a"].result, "b"), "apply_result"),
        (lambda study: study.save(), "no file yet"),
    ],
)
def test_bad_input_names_its_cause_and_changes_nothing(pair, action, cause):
    revision = pair.revision
    with pytest.raises(onmf.InputError, match=cause):
        action(pair)
    assert pair.revision is revision


def test_one_name_for_sections_is_not_taken_letter_by_letter():
    study = onmf.Study()
    for name in "1", "2", "12":
        study.add_section(stripes([0, 1])[0], name)
    study.segment(2, sections="12")
    assert [section.name for section in study if section.result] == ["12"]


def test_a_path_stands_for_strokes_and_for_a_result_in_a_study_and_outside(tmp_path):
    study, (cube, _) = onmf.Study(), stripes([0, 1])
    section = study.add_section(cube)
    strokes = np.zeros(section.shape, np.uint8)
    strokes[1, 1], strokes[-2, -2] = 1, 2
    np.save(tmp_path / "strokes.npy", strokes)
    study.set_hints(tmp_path / "strokes.npy")
    np.testing.assert_array_equal(section.hints.labels, strokes)

    result, path = onmf.segment(cube, 2, "kmeans"), tmp_path / "run.onmf"
    result.save(path)
    study.add_result(path)
    for found in section.result, onmf.apply_result(path, cube), study.apply_result(path):
        np.testing.assert_array_equal(found.labels, result.labels)


def test_a_list_of_batches_names_those_of_the_sections():
    study, cubes = onmf.Study(), [stripes([0, 1])[0] for _ in range(3)]
    for cube in cubes:
        study.add_section(cube)
    with pytest.raises(onmf.InputError, match="list of 3"):
        study.segment(2, "kmeans", batches=["a"])
    results = study.segment(2, "kmeans", batches=[1, 1, None])
    assert [section.batch for section in study] == ["1", "1", ""]
    expected = onmf.segment_together(cubes, 2, "kmeans", batches=[1, 1, None])
    np.testing.assert_array_equal(results[2].labels, expected[2].labels)
    assert "batches" not in study.settings


def test_a_group_that_was_typed_is_work_even_before_a_run():
    study = onmf.Study()
    study.add_section(stripes([0, 1, 2], 0)[0])
    assert not study.has_unsaved_work
    study.assign(0, group="treated")
    assert study.has_unsaved_work
