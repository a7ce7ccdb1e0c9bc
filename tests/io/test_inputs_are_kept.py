import os
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import napari_onmf as onmf
from napari_onmf.core import atomic
from napari_onmf.io.settings import save_settings

VALUES = np.random.default_rng(0).random((4, 5, 3)).astype("<f4")
WRITERS = {
    "result": lambda result, path: result.save(path),
    "export": lambda result, path: onmf.export(result, path, "pixels"),
    "report": lambda result, path: onmf.write_report(path, result),
    "settings": lambda result, path: save_settings(path, {"n_clusters": 2}),
}


@pytest.fixture
def envi(tmp_path):
    header = "ENVI\nlines=4\nsamples=5\nbands=3\ndata type=4\ninterleave=bip\n"
    (tmp_path / "a.hdr").write_text(header)
    (tmp_path / "a.img").write_bytes(VALUES.tobytes())
    return tmp_path / "a.hdr"


def refused(write, result, path):
    before = path.read_bytes()
    with pytest.raises(onmf.InputError, match="is an input"):
        write(result, path)
    return path.read_bytes() == before


@pytest.mark.parametrize("writer", WRITERS)
def test_no_writer_replaces_the_source_of_a_preprocessed_cube(envi, writer):
    cube = onmf.preprocess(envi, onmf.Recipe(transform="sqrt"))
    result = onmf.segment(cube, 2, "kmeans")
    os.link(envi.with_suffix(".img"), envi.with_name("other name"))
    assert {file.name for file in cube.files} == {"a.hdr", "a.img"}
    for name in "a.hdr", "a.img", "other name":
        assert refused(WRITERS[writer], result, envi.with_name(name))


@pytest.mark.parametrize("lists_files", [True, False])
def test_a_loaded_result_knows_the_files_of_its_cube(envi, monkeypatch, lists_files):
    result = onmf.segment(envi, 2, "kmeans")
    if not lists_files:
        del result.source["files"]
    result.save(envi.with_suffix(".onmf"))
    monkeypatch.setattr(atomic, "_inputs", {})
    result = onmf.load_result(envi.with_suffix(".onmf"))
    assert refused(WRITERS["result"], result, envi.with_suffix(".img"))


def test_a_spot_list_a_truth_and_a_stain_are_kept(tmp_path):
    (tmp_path / "spots.csv").write_text("Spot index;x;y\n0;0;0\n1;20;0\n2;0;20\n3;20;20\n")
    (tmp_path / "spectra.csv").write_text(
        "m/z;Spot 1;Spot 2;Spot 3;Spot 4\n500.5;1;9;1;9\n600.5;9;1;8;2\n"
    )
    for name in "truth.png", "stain.png":
        Image.fromarray(np.uint8([[1, 2], [1, 2]])).save(tmp_path / name)
    result = onmf.segment(tmp_path / "spectra.csv", 2, "kmeans")
    assert refused(lambda r, p: onmf.export(r, p, truth=p), result, tmp_path / "truth.png")
    assert onmf.read_truth(tmp_path / "truth.png").files == (tmp_path / "truth.png",)
    assert onmf.read_stain(tmp_path / "stain.png").files == (tmp_path / "stain.png",)
    for name in "spots.csv", "truth.png", "stain.png":
        assert refused(onmf.export, result, tmp_path / name)


def test_an_export_that_was_looked_at_can_be_made_again(tmp_path):
    result = onmf.segment(VALUES, 2, "kmeans")
    onmf.export(result, tmp_path / "labels.tif")
    onmf.read_truth(tmp_path / "labels.tif")
    onmf.export(replace(result, labels=3 - result.labels), tmp_path / "labels.tif")
    assert (onmf.read_truth(tmp_path / "labels.tif").labels == 3 - result.labels).all()
