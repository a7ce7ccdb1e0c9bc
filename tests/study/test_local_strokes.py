"""Strokes on a finished map, and locked regions."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_onmf as onmf
from tests.study.sections import stripes

ORDERS = [0, 1, 2, 3], [3, 2, 0, 1]  # stripes begin at columns 0, 9, 17 and 24


def paint(study, number, column, section=0):
    hints = study[section].hints
    strokes = np.zeros(study[section].shape, int) if hints is None else hints.labels.copy()
    strokes[5:12, column] = number
    study.set_hints(strokes, section)
    study.follow_hints()


@pytest.fixture
def study():
    """Two sections, in which the region 'both' holds the tissues 2 and 3."""
    study = onmf.Study()
    for seed, order in enumerate(ORDERS):
        study.add_section(stripes(order, seed)[0])
    study.segment(4, "kmeans", batch_correction=False)
    study.merge(study[0].result.labels[0, [20, 27]].tolist(), 0)
    for name, column in ("first", 4), ("second", 12), ("both", 20):
        study.rename(number_at(study, column), name, 0)
    return study


def number_at(study, column):
    return int(study[0].result.labels[15, column])


def names_of(study, section):
    """Return the one name in each stripe."""
    result = study[section].result
    parts = np.split(result.labels, [9, 17, 24], axis=1)
    return [" or ".join(["", *result.names][k] for k in np.unique(part)) for part in parts]


def test_a_new_region_takes_its_like_in_every_section_and_nothing_else_changes(study):
    before = [section.result for section in study]
    study.add_region("not painted", 0)
    paint(study, study.add_region("rim", 0), 27)
    assert names_of(study, 0) == ["first", "second", "both", "rim"]
    assert names_of(study, 1) == ["rim", "both", "first", "second"]
    result, cube = study[1].result, study[1].cube.to_array()
    assert result.names[3:] == ["not painted", "rim"] and result.colors[:3] == before[1].colors
    np.testing.assert_allclose(result.mean_spectra[4], cube[:, :9].mean(axis=(0, 1)), rtol=0.05)
    study.undo()
    assert [section.result for section in study] == before


def test_a_correction_moves_the_tissue_under_it_and_erasing_moves_nothing(study):
    paint(study, number_at(study, 4), 27)
    assert names_of(study, 0) == ["first", "second", "both", "first"]
    study.clear_hints()
    study.follow_hints()
    assert names_of(study, 0)[3] == "first" and study[0].result.hints is None


def test_a_stroke_in_uniform_tissue_stays_near(study):
    paint(study, study.add_region("patch", 0), 4)
    assert (study[0].result.labels[5:12, 4] == 4).all()
    assert np.mean(study[1].result.labels[:, 17:24] == 4) < 0.05  # the same tissue, elsewhere


def test_a_stroke_in_an_area_that_the_mask_has_freed_is_followed(study):
    study.remove_section(1)
    study.set_mask(np.indices(study[0].shape)[1] < 17)
    study.segment(2)
    paint(study, study.add_region("freed"), 20)
    assert names_of(study, 0)[2:] == ["", ""]
    study.set_mask(None)
    assert not study[0].follows_hints
    study.follow_hints()
    assert names_of(study, 0) == ["first", "second", "freed", ""] and study[0].follows_hints


@pytest.mark.parametrize("painted", [False, True])
def test_a_region_that_is_only_named_outlasts_a_merge(study, painted):
    if painted:
        paint(study, number_at(study, 4), 4)
    study.add_region("later", 1)
    study.merge([1, 2], 0)
    paint(study, 3, 27)
    assert names_of(study, 0)[3] == "later"


def test_no_stroke_or_edit_changes_a_locked_region(study, tmp_path):
    both, before = number_at(study, 20), study[0].result.labels
    study.lock_regions(both, 1)
    paint(study, study.add_region("rim", 0), 27)
    paint(study, both, 4)
    assert_array_equal(study[0].result.labels, before)
    study.paint(np.full(study[0].shape, number_at(study, 4)), 0)
    assert names_of(study, 0) == ["first", "first", "both", "both"]
    for edit in lambda: study.merge([1, 2, 3], 0), lambda: study.split(both, 2, 0):
        with pytest.raises(onmf.InputError, match="'both' is locked"):
            edit()
    study.merge({1, 2, 3} - {both}, 0)
    study.save(tmp_path / "s.onmf-study")
    assert onmf.load_study(study.path)[1].run.locked == {number_at(study, 20)}


@pytest.mark.parametrize("method", ["auto", "kmeans"])
def test_a_run_goes_round_the_locked_regions(study, method):
    study.lock_regions([number_at(study, 20)], 0)
    with pytest.raises(onmf.InputError, match="unlock some"):
        study.segment(1, method)
    for count in 4, 3:
        study.segment(count, method)
        assert names_of(study, 1)[:2] == ["both", "both"]
        assert study[0].run.locked == {count} == {number_at(study, 27)}
    assert len(study[0].runs) == 2 and number_at(study, 4) != number_at(study, 12)
    assert not study[0].result.parameters["masked"]
    study.add_section(stripes(ORDERS[0], 2)[0])
    with pytest.raises(onmf.InputError, match="cannot spread"):
        study.segment(3, method)


def test_a_lock_stays_with_its_branch_of_the_tree(study):
    study.grow_tree()
    study.cut_tree(4, 0)
    study.lock_regions(number_at(study, 4), 0)
    with pytest.raises(onmf.InputError, match="is locked"):
        for count in range(2, 17):
            study.cut_tree(count, 0)
            assert study[0].run.locked == {number_at(study, 4)}
