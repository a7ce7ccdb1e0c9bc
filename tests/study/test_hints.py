"""Strokes in a study: what they guide, what they are called, and where they go."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_onmf as onmf
from napari_onmf.core import progress
from tests.study.sections import stripes


def strokes(**columns):
    """Return strokes down some columns, each given as c<column>=<region>."""
    image = np.zeros((20, 24), int)
    for name, number in columns.items():
        image[5:12, int(name[1:])] = number
    return image


@pytest.fixture
def study():
    study = onmf.Study()
    for seed, order in enumerate([[0, 1, 2], [2, 0, 1]]):  # stripes begin at columns 0, 9 and 17
        study.add_section(stripes(order, seed)[0])
    return study


def stripes_of(study, section):
    return study[section].result.labels[15, [4, 12, 20]].tolist()


def test_strokes_on_one_section_guide_all_and_one_undo_takes_both_back(study):
    assert [study.add_region(name, 0) for name in ("rim", "core")] == [1, 2]
    study.rename(2, "middle", 1)
    study.set_hints(strokes(c4=1, c12=2, c20=1), 0)
    study.follow_hints()
    assert (stripes_of(study, 0), stripes_of(study, 1)) == ([1, 2, 1], [1, 1, 2])
    assert study[1].result.names == ["rim", "middle"]
    study.undo()
    assert [section.result for section in study] == [None, None]
    assert not study[0].hints.labels.any()


def test_a_first_stroke_outside_a_region_adds_to_it(study):
    study.segment(3)
    first, second, third = stripes_of(study, 0)
    study.rename(first, "rim", 0)
    study.set_hints(strokes(c20=first), 0, hold=True)
    study.set_hints(study[0].hints.labels + strokes(c12=second), 0, hold=True)
    assert study[0].hints.labels[:, :9].any()
    assert np.count_nonzero(study[0].hints.labels == second) == 7
    study.segment()
    assert [study[0].result.names[k - 1] == "rim" for k in stripes_of(study, 0)] == [1, 0, 1]
    assert third not in (first, second) and study[0].follows_hints


def test_a_name_does_not_follow_its_number_to_other_tissue(study):
    study.segment(3)
    first = stripes_of(study, 0)[0]
    study.rename(first, "rim", 0)
    study.set_hints(strokes(c20=first), 0)
    study.follow_hints(refit=True)
    assert [study[0].result.names[k - 1] == "rim" for k in stripes_of(study, 0)] == [1, 0, 0]
    assert len(set(study[0].result.colors)) == 3


def test_strokes_are_renumbered_by_a_merge_and_stay_with_their_result(study, tmp_path):
    study.set_hints(strokes(c4=1, c12=2), 0)
    study.set_hints(strokes(c4=3), 1)
    with pytest.raises(onmf.InputError, match="Run first"):
        study.merge([1, 2], 0)
    study.follow_hints()
    study.merge([1, 2], 0)
    study.segment(3, guided=False)
    assert [section.hints for section in study] == [None, None]
    study.choose_result(0, 0)
    study.add_region("later", 0)
    study.save(tmp_path / "s.onmf-study")
    again = onmf.load_study(study.path)
    assert_array_equal([s.hints.labels for s in again], [strokes(c4=1, c12=1), strokes(c4=2)])
    assert again[0].hints.names == {3: "later"} and all(s.follows_hints for s in again)


def test_no_run_replaces_strokes_that_were_put_aside(study):
    study.set_hints(strokes(c4=1, c12=2), 0)
    study.segment()
    study.add_result(onmf.segment(study[0].cube, 3, "kmeans"), 0)
    study.segment(3, "kmeans")
    study.choose_result(0, 0)
    assert_array_equal(study[0].hints.labels, strokes(c4=1, c12=2))


def test_a_run_that_a_newer_stroke_has_overtaken_changes_nothing(study):
    def paint_meanwhile(_):
        if not newer:
            newer.append(True)
            study.set_hints(strokes(c4=2, c12=1), 0)

    newer = []
    study.set_hints(strokes(c4=1, c12=2), 0)
    with progress.observe(paint_meanwhile):
        study.follow_hints()
    assert newer and study[0].result is None
