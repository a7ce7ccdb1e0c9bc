"""A study whose regions are a cut of a tree."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_onmf as onmf
from tests.study.sections import stripes


@pytest.fixture
def study():
    study = onmf.Study()
    study.add_section(stripes([0, 1, 2, 3])[0])
    study.set_mask(np.indices((20, 30))[0] > 1)
    study.grow_tree(6)
    return study


def test_names_and_colours_come_back_when_a_region_is_closed_and_opened(study):
    study.cut_tree(2)
    outline = study[0].run.tree
    parent = max((1, 2), key=lambda k: outline.forks[outline.leaves[k - 1]].support)
    study.rename(parent, "wall")
    study.recolor({parent: "#123456"})
    closed = study.result()
    study.open_region(parent)
    study.rename(3, "muscle")
    opened = study.result()
    assert_array_equal(np.isin(opened.labels, [parent, 3]), closed.labels == parent)
    assert (opened.names[parent - 1], opened.colors[parent - 1]) == ("wall.1", "#123456")
    assert len(set(opened.colors)) == 3
    study.close_regions([parent, 3])
    assert (study.result().names, study.result().colors) == (closed.names, closed.colors)
    study.open_region(parent)
    assert (study.result().names, study.result().colors) == (opened.names, opened.colors)


def test_a_saved_tree_opens_further_unless_the_spectra_have_changed(study, tmp_path):
    study.save(tmp_path / "s.onmf-study")
    again, other = (onmf.load_study(study.path) for _ in range(2))
    assert again[0].run.tree.forks == study[0].run.tree.forks
    for each in study, again:
        each.cut_tree(3)
    assert_array_equal(again.result().labels, study.result().labels)
    other.update(0, cube=stripes([3, 1, 0, 2], widths=[4, 8, 7, 11])[0])
    with pytest.raises(onmf.InputError, match="no longer"):
        other.cut_tree(3)


def test_an_edit_across_branches_ends_the_tree(study):
    study.merge([1, 2])
    with pytest.raises(onmf.InputError, match="no cut of a tree"):
        study.open_region(1)


def test_a_tree_that_another_release_grew_keeps_its_cut_and_still_opens(tmp_path, monkeypatch):
    from napari_onmf.methods.auto import hierarchy

    study = onmf.Study()
    study.add_section(onmf.simulate_section((40, 44), 60).cube)
    with monkeypatch.context() as other_release:
        other_release.setattr(hierarchy.LevelCriterion, "best", lambda self, counts: (2,))
        study.grow_tree(8, smoothing=0.3)
    study.cut_tree(2)
    coarse = study.result().labels
    study.cut_tree(4)
    study.rename(3, "kept")
    saved = study.result().labels
    study.save(tmp_path / "tree.onmf-study")

    study = onmf.load_study(tmp_path / "tree.onmf-study")
    study.cut_tree(6)
    finer = study.result().labels
    assert finer.max() == 6 and all(len(set(saved[finer == k])) == 1 for k in range(1, 7))
    study.cut_tree(2)
    np.testing.assert_array_equal(study.result().labels, coarse)
    study.cut_tree(4)
    np.testing.assert_array_equal(study.result().labels, saved)
    assert study.result().names[2] == "kept"
