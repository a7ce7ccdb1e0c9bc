"""The ways in which ordinary use once lost work, or took one file for another."""

import os
import subprocess
import sys
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import napari_onmf as onmf
from napari_onmf.core import atomic
from napari_onmf.study import history, recovery
from tests.study.sections import stripes, write_stripes


@pytest.fixture
def study(tmp_path):
    """Two sections from files of one name, one shape and one size, segmented and saved."""
    study = onmf.Study()
    for seed, group in enumerate(["control", "treated"]):
        path = write_stripes(tmp_path / "work" / "raw" / group / "scan.npz", [0, 1, 2], seed)
        study.add_section(path, group)
    study.segment(3, "kmeans")
    study.save(tmp_path / "work" / "s.onmf-study")
    return study


@pytest.fixture
def dead_owner():
    """What `owned_name` gave a process that has ended."""
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as process:
        return atomic.owned_name().replace(f"-{os.getpid()}-", f"-{process.pid}-")


def test_a_cube_that_changed_is_not_opened_under_the_old_regions(study):
    path = write_stripes(study[0].cube.path, [2, 1, 0])
    study.save()  # which must keep what the file held when it was opened
    again = onmf.load_study(study.path)
    assert again[0].cube is None and "has changed" in again.notes[0] and again[0].result
    again.locate(path, 0)
    assert [note.code for note in again.notes] == ["other_content"]


def test_a_missing_cube_is_not_replaced_by_another_of_its_name(study):
    archive = (study.path.parent / "raw").rename(study.path.parent / "archive")
    again = onmf.load_study(study.path)
    with pytest.raises(onmf.InputError, match="another section, 'control'"):
        again.locate(archive / "control" / "scan.npz", "treated")
    again.locate(archive / "control" / "scan.npz", "control")
    assert [s.cube.path.parent.name for s in again] == ["control", "treated"] and not again.notes


def test_another_picture_of_the_same_size_does_not_inherit_a_registration(study, tmp_path):
    for seed in range(2):
        tifffile.imwrite(tmp_path / f"{seed}.tif", np.full((40, 48), seed, np.uint8))
    study.set_stain(tmp_path / "0.tif", 0)
    study.set_alignment(np.diag([0.5, 0.5, 1]), 0)
    study.save()
    moved = (tmp_path / "0.tif").rename(tmp_path / "moved.tif")
    for picture, is_kept in (tmp_path / "1.tif", False), (moved, True):
        again = onmf.load_study(study.path)
        again.set_stain(picture, 0)
        assert (again[0].alignment is not None) == is_kept


def test_a_moved_study_that_is_saved_without_its_files_finds_them_later(study, tmp_path):
    (table := study.path.parent / "raw" / "lipids.csv").write_text("name,mass\n")
    study.set_choices(molecules=table)
    study.save()
    moved = study.path.parent.rename(tmp_path / "moved")
    (moved / "raw").rename(tmp_path / "away")
    alone = onmf.load_study(moved / "s.onmf-study")
    assert len(alone.notes) == 3 and alone.chosen_file("molecules") is None
    alone.save()
    (tmp_path / "away").rename(moved / "raw")
    (moved / "raw" / "lipids.csv").write_text("name,mass\nglucose,180.063\n")
    again = onmf.load_study(alone.path)
    assert [note.code for note in again.notes] == ["changed_file"] and again[1].cube is not None
    assert again.chosen_file("molecules") == moved / "raw" / "lipids.csv"


def test_what_would_not_open_again_is_not_saved(study):
    study.add_section(stripes([0, 1])[0], name=101)
    study.save()
    study.update(0, group=5)
    with pytest.raises(onmf.InputError, match="would not open again: in the section 'control'"):
        study.save()
    assert onmf.load_study(study.path)[2].name == "101" and study.modified


def test_a_save_keeps_the_work_of_another_window(study):
    other = onmf.load_study(study.path)
    other.rename(1, "Cluster X", 0)  # as long as the name that it had
    other.save()
    with pytest.raises(onmf.InputError, match="changed by another window"):
        study.save()
    assert onmf.load_study(study.path)[0].result.names[0] == "Cluster X"
    study.save(overwrite=True)
    study.save()


def test_a_save_clears_what_killed_saves_left_and_nothing_else(study, dead_owner):
    names = [f".s.onmf-study.{owner}.tmp" for owner in (dead_owner, atomic.owned_name())]
    for name in (*names, ".mine.tmp"):
        study.path.with_name(name).touch()
    study.save()
    assert {path.name for path in study.path.parent.glob(".*")} == {names[1], ".mine.tmp"}


def test_a_run_that_follows_saved_strokes_is_unsaved_work(study):
    strokes = np.zeros(study[0].shape, np.uint8)
    strokes[1:3, 1:3], strokes[1:3, 10:12] = 2, 1
    study.set_hints(strokes, 0)
    study.save()
    study.follow_hints(method="kmeans")
    assert study.has_unsaved_work


def test_undo_is_exact_after_labels_were_edited_in_place(study):
    labels = study.result(0).labels
    before = labels.copy()
    labels[:4] = 2
    study.paint(labels, 0)
    study.undo()
    assert_array_equal(study.result(0).labels, before)
    study.redo()
    assert (study.result(0).labels[:4] == 2).all()


def test_renames_hold_no_arrays_and_other_steps_a_bounded_amount(monkeypatch):
    small = onmf.segment(stripes([0, 1, 2])[0], 3, "kmeans")
    on_grid = ("labels", "memberships", "confidence")
    large = {name: getattr(small, name).repeat(20, 0).repeat(20, 1) for name in on_grid}
    study = onmf.Study()
    study.add_section(replace(small, **large))
    tracemalloc.start()
    for number in range(50):
        study.rename(1, f"name {number}")
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < large["memberships"].nbytes and len(study.history.past) == 50

    monkeypatch.setattr(history, "MOST_BYTES", 10 * large["labels"].size)
    for row in range(12):
        study.set_mask(np.indices(study[0].shape)[0] > row)
    assert len(study.history.past) == 5  # each holds a mask and its copy


def test_a_named_region_waits_for_its_first_stroke_through_other_edits(study):
    study.add_region("necrosis", 0)
    study.merge([1, 2], 0)
    assert study[0].hints.names == {3: "necrosis"}
    study.split(1, section=0)
    assert study[0].hints.names == {4: "necrosis"}


def test_a_waiting_region_gives_up_a_colour_that_another_result_brings(study):
    study.add_region("necrosis", 0)
    strokes, result = np.zeros(study[0].shape, np.uint8), study.result(0)
    strokes[1:3, 1:3] = 4
    study.set_hints(strokes, 0)
    study.add_result(replace(result, colors=[study[0].hints.colors[4], *result.colors[1:]]), 0)
    study.follow_hints()
    assert study.result(0).names[3] == "necrosis" and len(set(study.result(0).colors)) == 4


def test_matching_colours_on_a_section_that_lacks_regions_leaves_all_distinct():
    study = onmf.Study()
    study.add_section(stripes([0, 1, 2, 3])[0])
    cube, truth = stripes([0, 1], 1)
    study.add_section(cube)
    study.segment(4, "kmeans", batch_correction=False)
    study.set_truth(truth + 2, 1)
    study.match_colors(1)
    assert len(set(study.result(0).colors)) == 4


def test_a_saved_tree_is_cut_again_after_its_batches_were_named(study):
    study.grow_tree(4)
    for section in study:
        study.assign(section, batch="Monday")
    study.save()
    again = onmf.load_study(study.path)
    for each in study, again:
        each.cut_tree(2, 0)
    assert_array_equal(again.result(1).labels, study.result(1).labels)
    assert_array_equal(again.result(1).gains, study.result(1).gains)


def test_a_slide_that_is_cut_short_while_open_is_named(tmp_path):
    picture = np.random.default_rng(0).integers(255, size=(256, 256), dtype=np.uint8)
    with tifffile.TiffWriter(path := tmp_path / "he.ome.tif") as tiff:
        tiff.write(picture, subifds=1, tile=(64, 64))
        tiff.write(picture[::2, ::2], subfiletype=1, tile=(64, 64))
    stain = onmf.read_stain(path)
    os.truncate(path, 20_000)
    with pytest.raises(onmf.InputError, match=r"he\.ome\.tif cannot be read.*cut short"):
        np.asarray(stain.levels[0])


def test_unsaved_work_is_copied_in_the_background_and_recovered(
    study, dead_owner, tmp_path, monkeypatch
):
    def write_and_tell(*arguments):
        write_study(*arguments)
        written.set()

    written, write_study = threading.Event(), recovery.write_study
    monkeypatch.setenv("ONMF_USER_DIR", str(tmp_path / "user"))
    monkeypatch.setattr(recovery, "INTERVAL_SECONDS", 0.01)
    monkeypatch.setattr(recovery, "write_study", write_and_tell)
    autosave = recovery.Autosave(lambda: study, pytest.fail)
    autosave.start()
    study.rename(1, "an hour's work", 0)
    assert written.wait(60) and not recovery.find_lost_work()  # its window is alive
    autosave.stop()
    autosave.path.with_stem(dead_owner).write_bytes(autosave.path.read_bytes())
    autosave.give_up()
    autosave.catch_up()
    assert not autosave.path.exists()

    (lost,) = recovery.find_lost_work()
    again = recovery.recover(lost.path)
    assert (lost.title, again.path, again.has_unsaved_work) == ("s.onmf-study", study.path, True)
    assert again[1].result.names[0] == "an hour's work" and again[1].cube is not None
    study.save()  # the file is newer than the copy now
    with pytest.raises(onmf.InputError, match="changed by another window"):
        again.save()
