import json
import os
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from PIL import Image

import napari_onmf as onmf
from napari_onmf.core.annotation import Annotation
from napari_onmf.study import study_file
from napari_onmf.study.drawing import Drawing, Shape
from napari_onmf.study.links import FileLink
from tests.study.sections import stripes, write_stripes

FIXTURE = Path(__file__).parent / "fixtures" / "version-1.onmf-study"
TRIANGLE = np.array([[1.5, 2], [30, 4], [12, 50]])


def make_study(folder):
    """A study with one of everything: section a from files, and b from arrays."""
    study = onmf.Study()
    study.add_section(write_stripes(folder / "data" / "a.npz", [0, 1, 2]))
    cube, truth = stripes([2, 1, 0], 1, "b", pixel_size=25)
    study.add_section(cube)
    picture = np.random.default_rng(0).integers(0, 255, (40, 48, 3), np.uint8)
    Image.fromarray(picture).save(folder / "data" / "stain.png")
    study.set_stain(folder / "data" / "stain.png", "a")
    study.set_stain(picture[..., 0], "b")
    study.align_landmarks([[0, 0], [38, 0], [0, 40]], [[0, 0], [19, 0], [0, 20]], "a")
    study.set_mask(np.indices(truth.shape)[0] > 1, "a")
    study.set_truth(Annotation(truth, {1: "=gland"}, {1: "#102030"}), "b")
    shape = Shape("polygon", TRIANGLE, "tumour", "#ff0000")
    study.update("a", drawings=(Drawing("mine", (shape,), True, "truth"),))
    study.update("b", images={"my ion": study.ion_image(600, section="b")})
    study.set_recipe(onmf.Recipe(transform="sqrt"))
    study.segment(2, "kmeans")
    study.rename(1, "müscle", "a")
    study.segment(3, "kmeans", 0.5, random_state=3)
    study.recolor({2: "#abcdef"}, "a")
    painted = study["b"].result.labels.copy()
    painted[0] = 4
    study.update_run(study["b"], study["b"].run.edited(painted=painted, name="best"))
    study.view = {"view": "Stain"}
    return study


def everything(study):
    """Return all that a user could see of a study, in a form that compares."""
    seen = [study.recipe, study.settings, study.view]
    for s in study.sections:
        seen += [s.name, s.geometry, s.mask, s.landmarks, dict(s.images), dict(s.titles)]
        seen += [s.cube.to_array(), s.cube.axis, s.cube.pixel_size, s.stain and s.stain.levels]
        seen += [s.alignment and s.alignment.matrix]
        seen += [s.truth and (s.truth.labels, s.truth.names, s.truth.colors)]
        seen += [(d.name, d.shapes, d.on_stain, d.role) for d in s.drawings]
        seen += [
            (r.name, r.kept, r.group, r.labels, r.result.names, r.result.colors, r.result.spectra)
            for r in s.runs
        ]
    return seen


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    study = make_study(folder)
    study.save(folder / "work.onmf-study")
    return study


@pytest.fixture
def copy(saved, tmp_path):
    return Path(shutil.copytree(saved.path.parent, tmp_path / "moved")) / saved.path.name


def rewritten(path, change, target):
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if name == "study.json":
                record = json.loads(content)
                change(record)
                content = json.dumps(record)
            new.writestr(name, content)
    return target


def test_everything_comes_back_with_the_files_of_the_moved_folder(saved, copy):
    study = onmf.load_study(copy)
    assert_equal(everything(study), everything(saved))
    assert study["a"].cube.path == copy.parent / "data" / "a.npz"
    assert study["a"].result.alignment["stain"] == str(copy.parent / "data" / "stain.png")
    assert (study.modified, study.notes, study.undo()) == (False, [], None)
    study.merge([1, 2], "a")
    assert study["b"].result.n_clusters == 3  # with the painted one
    assert study.modified
    study.undo()
    assert not study.modified


def test_the_first_format_keeps_opening():
    study = onmf.load_study(FIXTURE)
    a, b = study.sections
    assert (a.name, a.cube, sorted(a.missing)) == ("a", None, ["cube", "stain"])
    assert_array_equal(b.cube.to_array()[0, 0, :3], [17, 25, 21])
    assert [run.result.n_clusters for run in a.runs] == [2, 3]
    assert (a.runs[0].result.names[0], b.run.name, b.result.colors[1]) == (
        "müscle",
        "best",
        "#abcdef",
    )
    assert (b.run.labels[0] == 4).all() and a.mask.sum() == 18 * 24
    assert_allclose(a.alignment.to_grid([[10, 10]]), [[5, 5]])
    assert_array_equal(a.drawings[0].shapes[0].points, TRIANGLE)
    assert (a.truth.names, b.truth.colors) == ({1: "tumour"}, {1: "#102030"})
    assert (study.recipe.transform, study.settings["random_state"]) == ("sqrt", 3)
    assert (len(a.landmarks.cube), list(b.images), b.stain.shape) == (3, ["my ion"], (40, 48))


def test_a_missing_file_is_named_survives_a_save_and_can_be_located(tmp_path):
    study = make_study(tmp_path)
    study.save(tmp_path / "work.onmf-study")
    expected = everything(study)
    (tmp_path / "data").rename(tmp_path / "elsewhere")
    onmf.load_study(study.path).save()
    study = onmf.load_study(study.path)
    assert "a.npz was not found" in study.notes[0] and "stain.png" in study.notes[1]
    with pytest.raises(onmf.InputError, match="is not what"):
        study.locate(write_stripes(tmp_path / "other.npz", [0, 1]), "a")
    study.locate(tmp_path / "elsewhere" / "a.npz", "a")
    assert_equal(everything(study), expected)


def test_a_cube_reopens_as_it_was_read(tmp_path):
    np.savez(tmp_path / "two.npz", left=np.ones((20, 20, 90)), right=np.full((20, 20, 90), 2.0))
    study = onmf.Study()
    study.add_section(onmf.read_cube(tmp_path / "two.npz", variable="right"))
    study.save(tmp_path / "s.onmf-study")
    assert onmf.load_study(study.path)[0].cube.spectrum(0, 0)[0] == 2


def test_an_array_too_large_to_store_is_owned_up_to(tmp_path, monkeypatch):
    monkeypatch.setattr(study_file, "EMBEDDED_BYTES", 100)
    study = onmf.Study()
    study.add_section(stripes([0, 1])[0])
    study.save(tmp_path / "s.onmf-study")
    assert "too large to store" in study.notes[0]
    assert "came from no file" in onmf.load_study(study.path).notes[0]


def test_saving_harms_neither_an_input_nor_the_previous_file(copy, monkeypatch):
    study = onmf.load_study(copy)
    before = {path: path.read_bytes() for path in copy.parent.rglob("*.*")}
    for name in ("a.npz", "stain.png"):
        with pytest.raises(onmf.InputError, match="is an input"):
            study.save(copy.parent / "data" / name)

    def full(descriptor):
        raise OSError(28, "No space left on device")

    study.rename(1, "new", "a")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left"):
        study.save()
    assert study.modified
    assert {path: path.read_bytes() for path in copy.parent.rglob("*.*")} == before


def test_a_network_path_is_never_looked_at(tmp_path, monkeypatch):
    asked = []
    link = FileLink("//server/share/a.npz", (), relative="\\\\server\\a.npz")
    monkeypatch.setattr(os.path, "exists", asked.append)
    link.candidates(tmp_path)
    replace(link, path="\\\\server\\share\\a.npz").candidates(tmp_path)
    assert asked == 2 * [tmp_path / "a.npz"]


def test_a_newer_version_and_other_files_are_named(copy, tmp_path, saved):
    newer = rewritten(copy, lambda record: record.update(version=99), tmp_path / "newer")
    with pytest.raises(onmf.InputError, match=r"version 99.*upgrade"):
        onmf.load_study(newer)
    saved["a"].result.save(tmp_path / "result.onmf")
    (tmp_path / "cut").write_bytes(copy.read_bytes()[:-200])
    for name in ("result.onmf", "cut"):
        with pytest.raises(onmf.InputError, match="not a napari-onmf study"):
            onmf.load_study(tmp_path / name)


def test_any_wrong_entry_is_refused_or_harmless(copy):
    def places(value, trail=()):
        yield trail
        entries = value.items() if isinstance(value, dict) else ()
        for key, entry in enumerate(value[:2]) if isinstance(value, list) else entries:
            if key != "result":  # the result file has its own such test
                yield from places(entry, (*trail, key))

    def spoil(record):
        for key in trail[:-1]:
            record = record[key]
        record[trail[-1]] = wrong

    with zipfile.ZipFile(copy) as archive:
        trails = list(places(json.loads(archive.read("study.json"))))[1:]
    wrongs, refused = [None, "x", -1, 10**30, [], {}, [[1]], {"$float": "nan"}], 0
    for number, trail in enumerate(trails):  # noqa: B007
        for wrong in wrongs[number % 4 :: 4]:  # noqa: B007
            try:
                onmf.load_study(rewritten(copy, spoil, copy.with_name("spoilt")))
            except onmf.InputError:
                refused += 1
    assert refused > len(trails)
