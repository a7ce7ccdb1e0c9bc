"""The manifest, the reader, the writer and the samples."""

import shutil

import numpy as np
import pytest
import tifffile
from npe2 import PluginManifest
from PIL import Image
from qtpy.QtWidgets import QInputDialog

import napari_onmf as onmf
from napari_onmf.gui import worker
from napari_onmf.gui.canvas.metadata import RESULT_KEY, SOURCE_KEY, TRUTH_KEY
from napari_onmf.gui.hooks.reader import get_reader
from napari_onmf.gui.hooks.writer import write_result
from napari_onmf.io.cubes.registry import CUBE_SUFFIXES
from tests.io.cube_files import counts, spectra_of, write_imzml
from tests.io.cubes.test_imzml_grid import FIRST, NEGATIVE, POSITIVE, write_two
from tests.study.sections import stripes, write_stripes

PLUGIN = "napari-onmf"


@pytest.fixture
def notes(monkeypatch):
    shown = []
    monkeypatch.setattr(worker, "show_info", shown.append)
    return shown


@pytest.fixture
def scene(tmp_path, section):
    path = tmp_path / "scene.npz"
    arrays = {"cube": section.cube.to_array(), "axis": section.cube.axis, "truth": section.truth}
    np.savez(path, **arrays, class_names=section.class_names)
    return path


@pytest.fixture
def saved(scene):
    onmf.segment(scene, 3, "kmeans").save(scene.with_name("run.onmf"))
    return scene.with_name("run.onmf")


def test_the_manifest_is_valid_and_claims_every_cube_suffix():
    manifest = PluginManifest.from_distribution(PLUGIN)
    manifest.validate_imports()
    patterns = {pattern.lower() for pattern in manifest.contributions.readers[0].filename_patterns}
    assert patterns >= {
        f"*{suffix}" for suffix in (*CUBE_SUFFIXES, ".onmf", ".onmf-study", ".png", ".geojson")
    }


def test_without_a_window_an_ordinary_picture_is_left_to_others(tmp_path, monkeypatch):
    monkeypatch.setattr("napari.current_viewer", lambda: None)
    tifffile.imwrite(tmp_path / "photo.tif", np.zeros((20, 20, 3), np.uint8))
    assert get_reader(str(tmp_path / "photo.tif")) is None


def test_a_scene_brings_its_own_truth(viewer, scene, section):
    cube, truth = viewer.open(scene, plugin=PLUGIN)
    np.testing.assert_array_equal(cube.data[5], section.cube.to_array()[..., 5])
    np.testing.assert_array_equal(truth.data, section.truth)
    assert truth.metadata[TRUTH_KEY].names[1] == section.class_names[0]


@pytest.mark.parametrize("accepted", [True, False])
def test_an_ambiguity_is_put_to_the_user(viewer, tmp_path, monkeypatch, accepted):
    np.savez(tmp_path / "two.npz", left=np.ones((20, 20, 90)), right=np.full((20, 20, 90), 2))

    def answer(dialog):
        dialog.setTextValue(next(item for item in dialog.comboBoxItems() if "right" in item))
        return accepted

    monkeypatch.setattr(QInputDialog, "exec", answer)
    viewer.open(tmp_path / "two.npz", plugin=PLUGIN)
    assert [layer.data[0].max() for layer in viewer.layers] == [2] * accepted


def test_a_damaged_file_gets_its_cause(viewer, tmp_path):
    (tmp_path / "bad.onmf").write_text("not a result")
    with pytest.raises(onmf.InputError, match=r"bad\.onmf"):
        viewer.open(tmp_path / "bad.onmf", plugin=PLUGIN)


def test_a_result_reopens_with_its_cube_when_both_have_moved(user, scene, saved, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    for path in scene, saved:
        shutil.move(path, tmp_path / "elsewhere")
    user.drop(tmp_path / "elsewhere" / saved.name)
    cube, labels = user.viewer.layers
    assert (cube.name, labels.name, labels.data.max()) == ("scene", "run", 3)
    user.drop(tmp_path / "elsewhere" / saved.name)
    assert len(user.viewer.layers) == 3  # the cube is not opened twice
    user.click(user.bench.copy_button)
    user.paste()
    assert len(user.study[0].runs) == 3


def test_a_result_named_after_its_cube_gets_a_layer_name_of_its_own(user, saved):
    user.drop(saved.rename(saved.with_name("scene.onmf")))
    assert [layer.name for layer in user.viewer.layers] == ["scene", "scene clusters"]


@pytest.mark.parametrize("cause", ["was not found", "is not what"])
def test_a_result_reopens_without_its_cube(user, scene, saved, notes, cause):
    scene.unlink()
    if cause == "is not what":
        np.savez(scene, cube=np.ones((20, 20, 90)))
    user.drop(saved)
    (labels,) = user.viewer.layers
    np.testing.assert_array_equal(labels.data, onmf.load_result(saved).labels)
    assert labels.metadata[SOURCE_KEY] is None
    assert cause in notes[0]


def test_the_writer_saves_brush_strokes_and_refuses_other_labels(viewer, clusters, tmp_path, notes):
    clusters.fill((20, 10), 7)
    clusters.save(str(tmp_path / "painted.onmf"), plugin=PLUGIN)
    result = onmf.load_result(tmp_path / "painted.onmf")
    np.testing.assert_array_equal(result.labels, clusters.data)
    assert result.n_clusters == 7 > clusters.metadata[RESULT_KEY].n_clusters
    assert write_result(str(tmp_path / "x.onmf"), clusters.data, {"name": "mine"}) == []
    assert "'mine' holds no finished segmentation" in notes[0]


def test_the_simulated_sample_is_called_simulated(viewer):
    layers = viewer.open_sample(PLUGIN, "simulated")
    assert [layer.name for layer in layers] == [
        f"simulated {x}" for x in ("section", "stain", "truth")
    ]


def test_the_tumour_sample_is_credited(viewer, real_data, notes, monkeypatch):
    from napari_onmf.io import download

    files = download.TumourFiles(*(real_data / "tissue/tumour" / n for n in download.TUMOUR_FILES))
    monkeypatch.setattr(download, "fetch_tumour", lambda: files)
    cube, stain = viewer.open_sample(PLUGIN, "tumour")
    assert (cube.data.shape, stain.rgb) == ((99, 79, 205), True)
    assert "Weissert" in notes[0]


@pytest.mark.parametrize("workbench_is_open", [False, True])
def test_a_dropped_pair_opens_once_and_brings_the_workbench(user, tmp_path, workbench_is_open):
    if workbench_is_open:
        user.page("Segment")
    path = write_imzml(tmp_path, spectra_of(counts((4, 5, 30)), 600 + np.arange(30.0)))
    user.drop(path.with_suffix(".ibd"), path)
    assert [layer.name for layer in user.viewer.layers] == ["section", "overview"]
    assert user.bench.isVisible() and user.bench.spectrum.plot.isVisible()


def test_the_bladders_stain_and_masks_join_it(user, real_data):
    folder = real_data / "tissue" / "bladder"
    (picture,) = user.viewer.open(folder / "stain.tif", plugin=PLUGIN)
    assert picture.rgb
    user.viewer.open(real_data / "scenes" / "bladder.npz", plugin=PLUGIN)
    user.viewer.open([folder / "stain.tif", *sorted(folder.glob("*_mask.png"))], plugin=PLUGIN)
    user.settle()
    (section,) = user.study
    assert section.stain.path == folder / "stain.tif"
    assert sorted(section.truth.names.values()) == sorted(p.stem for p in folder.glob("*_mask.png"))


def test_files_go_to_the_section_that_they_fit_or_are_named_after(user, tmp_path):
    user.page("Segment")
    rng, truth = np.random.default_rng(0), stripes([0, 1, 2])[1].astype(np.uint8)
    Image.fromarray(rng.integers(0, 255, (50, 60, 3), np.uint8)).save(tmp_path / "gut HE.jpg")
    Image.fromarray(truth).save(tmp_path / "classes.png")
    Image.fromarray(np.indices((20, 17))[0] < 9).save(tmp_path / "tissue mask.png")
    cubes = (
        write_stripes(tmp_path / "gut.npz", [0, 1, 2]),
        write_stripes(tmp_path / "liver.npz", [0, 1]),
    )
    user.drop(*tmp_path.glob("*g"), *cubes)
    gut, liver = user.study
    assert (gut.stain.shape, gut.mask, liver.stain, liver.truth) == ((50, 60), None, None, None)
    np.testing.assert_array_equal(gut.truth.labels, truth)
    assert liver.mask.sum() == 9 * 17
    Image.fromarray(truth[:5]).save(tmp_path / "classes.gif")
    user.drop(tmp_path / "classes.gif")
    assert "has shape (5, 24)" in user.message


def test_whatever_read_cube_opens_a_drop_opens(user, tmp_path):
    user.page("Segment")
    tifffile.imwrite(tmp_path / "few.tif", counts((2, 40, 50)), ome=True, metadata={"axes": "CYX"})
    header = (
        "ENVI\nsamples = 3\nlines = 2\nbands = 4\ndata type = 1\ninterleave = bsq\nbyte order = 0\n"
    )
    (tmp_path / "scan.hdr").write_text(header)
    (tmp_path / "scan").write_bytes(bytes(range(24)))
    for name in ("few.tif", "scan"):
        user.drop(tmp_path / name)
        assert user.study[-1].cube.shape == onmf.read_cube(tmp_path / name).shape


def test_a_study_asks_before_it_replaces_work_and_for_a_missing_file(user, scene, tmp_path):
    user.viewer.open(scene, plugin=PLUGIN)
    user.run(3)
    user.study.save(tmp_path / "s.onmf-study")
    user.run(4)
    scene.rename(tmp_path / "moved.npz")
    asked = user.will_answer("Cancel", "Discard", "Cancel", "Locate…")
    user.drop(tmp_path / "s.onmf-study")
    assert user.study.result().n_clusters == 4
    user.drop(tmp_path / "s.onmf-study")
    assert "scene.npz" in asked[2] and user.layer("regions").data.max() == 3
    user.will_choose(tmp_path / "moved.npz")
    user.click(user.bench.sections.locate_button)
    assert user.layer("cube").name == "scene" and not user.bench.sections.locate_button.visible
    assert user.bench.markers.value is not None


def test_a_result_brings_its_aligned_stain(user, scene, section, tmp_path):
    Image.fromarray(section.stain).save(tmp_path / "he.png")
    study = onmf.Study()
    study.add_section(scene)
    study.set_stain(tmp_path / "he.png")
    study.set_alignment(section.stain_to_grid)
    study.segment(2, "kmeans")[0].save(tmp_path / "run.onmf")
    user.drop(tmp_path / "run.onmf")
    _, stain, regions = user.viewer.layers
    middle = (section.stain_to_grid @ [60, 60, 1])[:2]
    np.testing.assert_allclose(stain.data_to_world((60, 60)), regions.data_to_world(middle))


def test_a_drop_asks_for_the_polarity_and_saved_work_reopens_with_it(user, tmp_path, monkeypatch):
    path, asked = write_two(tmp_path, [NEGATIVE, POSITIVE]), []

    def answer(dialog):
        asked.append(dialog.comboBoxItems())
        dialog.setTextValue("negative")
        return True

    monkeypatch.setattr(QInputDialog, "exec", answer)
    user.page("Segment")
    user.drop(path, path.with_suffix(".ibd"))
    assert asked == [["positive", "negative"]]
    user.run(2)
    user.study.save(tmp_path / "s.onmf-study")
    user.study.result().save(tmp_path / "run.onmf")
    for saved in "s.onmf-study", "run.onmf":
        user.session.set_study(onmf.Study())
        user.drop(tmp_path / saved)
        np.testing.assert_array_equal(user.study[0].cube.to_array(), FIRST)
