import io
import json
import os
import subprocess
import sys
import tracemalloc
import zipfile
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.recipe import Learnt

VERSION_1 = Path(__file__).parent / "fixtures" / "version-1.onmf"


def version_1_content():
    """The made-up result that the fixture holds. Neither may ever change."""
    labels = np.array([[1, 1, 2], [0, 1, 2]], np.int32)
    plain = {"bad_bands": "keep", "cosmic_rays": "keep", "baseline": "none", "normalization": "tic"}
    recipe = onmf.Recipe(excluded=[(650, 660)], reduction="peaks", transform="log", **plain)
    learnt = Learnt(
        settings='{"excluded": [[650.0, 660.0]], "max_peaks": 500, "negatives": "clip", '
        '"normalization": "tic", "peak_snr": 5.0, "reduction": "peaks", "transform": "log"}',
        peaks=((600.0, 600.5, 601.0), (700.0, 700.25, 701.0), (799.0, 800.0, 801.0)),
        log_scale=0.25,
    )
    return onmf.Segmentation(
        labels=labels,
        memberships=np.float32(labels[..., None] == [1, 2]),
        spectra=np.array([[1.0, 2, 0], [0, 0.5, 4]]),
        mean_spectra=np.array([[1.5, 2, 0], [0, 0.25, 4]]),
        history={"objective": np.array([3.0, 1.0]), "change": np.array([np.inf, 0.5])},
        parameters={
            "method": "bounded",
            "random_state": 7,
            "settings": {"lower": np.float32([[0, 1], [2, np.inf]]), "upper": np.inf, "tau": None},
        },
        confidence=np.float32([[1, 0.5, 1], [0, 0.25, 1]]),
        axis=np.array([600.5, 700.25, 800]),
        axis_kind="m/z",
        geometry=Geometry(pixel_size=(50.0, 25.0), origin=(11, 101), step=(1, 1)),
        recipe=replace(recipe, learnt=learnt),
        source={"name": "simulated", "path": "gone/a.imzML", "shape": [2, 3, 9], "bytes": 216},
        names=["=A1", "Épithélium"],
        colors=["#112233", "#abcdef"],
        notes=["1 pixel with no signal got label 0."],
        alignment={"matrix": [[0.5, 0, 1], [0, 0.5, 2], [0, 0, 1]], "$note": "kept"},
    )


def assert_same(found, expected):
    for field in fields(expected):
        one, other = getattr(found, field.name), getattr(expected, field.name)
        np.testing.assert_equal(one, other, field.name)
        assert getattr(one, "dtype", None) == getattr(other, "dtype", None)


def rewritten(tmp_path, members=(), compression=zipfile.ZIP_STORED, **entries):
    with zipfile.ZipFile(VERSION_1) as archive:
        content = {name: archive.read(name) for name in archive.namelist()}
    content["result.json"] = json.dumps(json.loads(content["result.json"]) | entries)
    with zipfile.ZipFile(tmp_path / "changed.onmf", "w") as archive:
        for name, raw in (content | dict(members)).items():
            archive.writestr(name, raw, compression if name in members else zipfile.ZIP_STORED)
    return tmp_path / "changed.onmf"


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def test_a_version_1_file_keeps_its_exact_content():
    result = onmf.load_result(VERSION_1)
    assert_same(result, version_1_content())
    assert result.recipe.learnt.log_scale == 0.25
    assert result.parameters["settings"]["lower"].dtype == np.float32
    assert result.labels.flags.writeable


def test_a_run_on_a_stack_comes_back_whole(tmp_path):
    stack = np.random.default_rng(0).random((2, 6, 5, 12))
    recipe = onmf.Recipe(hotspot_percentile=90)
    result = onmf.segment(stack, 3, "ipalm", recipe=recipe, max_iter=3)
    result.memberships = np.asfortranarray(result.memberships)
    result.save(tmp_path / "run.onmf")
    assert_same(onmf.load_result(tmp_path / "run.onmf"), result)


def test_numpy_and_json_alone_can_read_it(tmp_path):
    version_1_content().save(tmp_path / "run.onmf")
    with np.load(tmp_path / "run.onmf") as archive:
        assert archive["labels"].tolist() == [[1, 1, 2], [0, 1, 2]]
        record = json.loads(archive["result.json"], parse_constant=pytest.fail)
    assert record["names"] == ["=A1", "Épithélium"]


def test_a_newer_version_is_refused_by_name(tmp_path):
    path = rewritten(tmp_path, version=2, written_by="napari-onmf 9.1")
    with pytest.raises(onmf.InputError, match=r"version 2, written by napari-onmf 9\.1.*upgrade"):
        onmf.load_result(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"members": {"axis.npy": npy(np.array([{}, 1, 2]))}}, "not an array of numbers"),
        ({"members": {"labels.npy": npy(np.full((2, 3), 9))}}, "between 0 and 2"),
        ({"members": {"spectra.npy": npy(np.empty((10**9, 0)))}}, "empty"),
        ({"members": {"confidence.npy": npy(np.ones((3, 3)))}}, "confidence has shape"),
        ({"members": {"result.json": "[" * 100_000}}, "malformed"),
        ({"colors": ["red;<b>", "#000000"]}, "colour"),
        ({"geometry": {"pixel_size": [1, 2, 3, 4]}}, "damaged"),
        ({"recipe": {"baseline": "magic"}}, "baseline must be"),
        ({"parameters": []}, "parameters is of the wrong type"),
    ],
)
def test_wrong_content_is_refused(tmp_path, change, cause):
    with pytest.raises(onmf.InputError, match=cause):
        onmf.load_result(rewritten(tmp_path, **change))


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_a_small_file_cannot_take_much_memory(tmp_path, compression):
    raw = npy(np.zeros((2000, 2000), np.int32))
    path = rewritten(tmp_path, {"labels.npy": raw if compression else raw[:500]}, compression)
    assert path.stat().st_size < 50_000
    load = onmf.load_result
    tracemalloc.start()
    try:
        with pytest.raises(onmf.InputError, match=r"compressed|do not fill"):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_a_cut_or_corrupted_file_is_refused_or_unharmed(tmp_path):
    rng, whole, path = np.random.default_rng(0), VERSION_1.read_bytes(), tmp_path / "bad.onmf"
    refused = 0
    for trial in range(600):
        raw, place = bytearray(whole), rng.integers(len(whole))
        raw[place] ^= 1 << int(rng.integers(8))
        path.write_bytes(raw if trial % 6 else whole[:place])
        try:
            assert_same(onmf.load_result(path), version_1_content())
        except onmf.InputError:
            refused += 1
    assert refused > 400


def test_a_result_that_could_not_be_reopened_is_not_saved(tmp_path):
    broken = replace(version_1_content(), labels=np.ones((9, 9), int))
    with pytest.raises(onmf.InputError, match="cannot be saved"):
        broken.save(tmp_path / "run.onmf")
    assert os.listdir(tmp_path) == []


def test_a_kill_during_a_save_leaves_the_previous_file(tmp_path):
    path = tmp_path / "run.onmf"
    path.write_bytes(VERSION_1.read_bytes())
    script = """
import sys, time, napari_onmf as onmf
from napari_onmf.core.progress import observe
result = onmf.load_result(sys.argv[1])
result.names = ["new", "names"]
def stall(step):
    if step.done == 3:
        print("half written", flush=True)
        time.sleep(60)
with observe(stall):
    result.save(sys.argv[1])
"""
    with subprocess.Popen([sys.executable, "-c", script, path], stdout=subprocess.PIPE) as saver:
        line = saver.stdout.readline()
        saver.kill()
    assert line.strip() == b"half written"
    assert path.read_bytes() == VERSION_1.read_bytes()


def test_running_out_of_room_leaves_the_previous_file(tmp_path):
    pytest.importorskip("resource")
    path = tmp_path / "run.onmf"
    path.write_bytes(VERSION_1.read_bytes())
    # Under this limit the system refuses a write in mid-file, as it does on a full disk.
    script = """
import resource, sys, napari_onmf as onmf
result = onmf.load_result(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
result.save(sys.argv[1])
"""
    saver = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert "run.onmf could not be written" in saver.stderr.splitlines()[-1]
    assert path.read_bytes() == VERSION_1.read_bytes()
    assert os.listdir(tmp_path) == ["run.onmf"]
