import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import napari_onmf as onmf
from napari_onmf.core import disk_cache, progress
from napari_onmf.core.errors import Cancelled
from napari_onmf.core.source import to_dense
from napari_onmf.io.cubes.imzml import sources
from napari_onmf.methods.auto import components
from napari_onmf.segmentation.cache import clear_cache
from napari_onmf.spectra import kept_source
from tests.io.cube_files import write_imzml
from tests.spectra.test_centroids import drift, intensities, write

PASSES = {"Indexing", "Finding", "Counting", "Collecting", "Gathering"}


@pytest.fixture(scope="module", params=["dense", "sparse"])
def path(request, tmp_path_factory):
    table = intensities()
    if request.param == "sparse":
        table *= np.random.default_rng(0).random(table.shape) < 0.14
    return write(tmp_path_factory.mktemp("kept"), table, drift=drift(3), strays=5)


@pytest.fixture(autouse=True)
def many_strips(monkeypatch, cache_folder):
    monkeypatch.setattr(sources, "_PEAKS_PER_BLOCK", 1000)
    monkeypatch.setattr(kept_source, "_STRIP_BYTES", 10_000)


def opened(path, **options):
    """Return the ions of a file, and which passes over it that took."""
    stages = set()
    with progress.observe(lambda report: stages.add(report.stage.split()[0])):
        return onmf.read_cube(path, **options).shown, stages & PASSES


def test_a_file_is_read_once_and_nothing_is_written_beside_it(path):
    beside = sorted(path.parent.iterdir())
    (first, passes), (second, none) = opened(path), opened(path)
    assert passes >= {"Indexing", "Finding", "Counting", "Gathering"} and not none
    assert_array_equal(second.to_array(), first.to_array())
    assert_array_equal(second.axis, first.axis)
    assert second.notes == first.notes and second.geometry == first.geometry
    assert sorted(path.parent.iterdir()) == beside
    assert opened(path, bin_width=50)[1] == {"Finding"}


def test_a_table_on_disk_gives_the_values_of_the_file(path, monkeypatch):
    monkeypatch.setattr(kept_source, "HELD_BYTES", 0)
    opened(path)
    source = opened(path)[0].source
    expected = to_dense(source.compute(0, source.shape[0]))
    assert source.in_memory() is None and len(source.block_edges()) > 3
    with monkeypatch.context() as patch:
        patch.setattr(source, "compute", None)
        assert_array_equal(to_dense(source.read(37, 411)), expected[37:411])
        assert_array_equal(source.read_channels(5, 9), expected[:, 5:9])
    disk_cache.clear()
    assert_array_equal(source.read_channels(5, 9), expected[:, 5:9])
    assert_array_equal(to_dense(source.read(37, 411)), expected[37:411])


def test_a_damaged_table_is_gathered_again(path, cache_folder):
    first = opened(path)[0]
    (table,) = cache_folder.glob("table-*")
    raw = bytearray(table.read_bytes())
    raw[len(raw) // 2] ^= 0x40
    table.write_bytes(raw)
    second, passes = opened(path)
    assert passes == {"Gathering"} and not opened(path)[1]
    assert_array_equal(second.to_array(), first.to_array())


def test_cancelling_leaves_no_part_behind(path, cache_folder):
    def cancel(report):
        if report.stage.startswith("Gathering") and report.done:
            raise Cancelled

    with progress.observe(cancel), pytest.raises(Cancelled):
        _ = onmf.read_cube(path).shown
    assert not list(cache_folder.glob("table-*"))


@pytest.mark.parametrize("path", ["dense"], indirect=True)
def test_another_process_finds_the_entries(path, monkeypatch, cache_folder):
    monkeypatch.undo()
    monkeypatch.setenv("ONMF_CACHE_DIR", str(cache_folder))
    monkeypatch.setattr(disk_cache, "SMALLEST_FILE_BYTES", 0)
    total = opened(path)[0].to_array().sum(dtype=float)
    entries = {(entry.name, entry.stat().st_ino) for entry in cache_folder.iterdir()}
    code = (
        "import sys, napari_onmf as onmf, napari_onmf.core.disk_cache as cache\n"
        "cache.SMALLEST_FILE_BYTES = 0\n"
        "print(onmf.read_cube(sys.argv[1]).shown.to_array().sum(dtype=float))"
    )
    assert float(subprocess.check_output([sys.executable, "-c", code, path])) == total
    assert {(entry.name, entry.stat().st_ino) for entry in cache_folder.iterdir()} == entries


def test_the_picked_peaks_of_a_profile_file_are_kept(tmp_path, monkeypatch):
    cube = onmf.simulate_section((24, 26), 2000).cube
    places = map(tuple, np.argwhere(cube.mask))
    spectra = [(at[::-1], cube.axis, cube.spectrum(*at)) for at in places]
    path, stages = write_imzml(tmp_path, spectra), []

    def run(**steps):
        clear_cache()
        stages.clear()
        with progress.observe(lambda report: stages.append(report.stage)):
            return onmf.segment(path, 3, recipe=onmf.Recipe(reduction="peaks", **steps))

    first = run()
    assert "Gathering peaks" in stages
    second = run()
    assert "Gathering peaks" not in stages and "Reading peaks from the cache" in stages
    run(transform="sqrt")
    assert "Gathering peaks" in stages
    monkeypatch.setenv("ONMF_CACHE_GB", "0")
    for other in second, run():
        assert_array_equal(other.labels, first.labels)
        assert_array_equal(other.mean_spectra, first.mean_spectra)


@pytest.mark.parametrize("path", ["dense"], indirect=True)
def test_the_components_of_a_large_file_are_found_once(path, monkeypatch):
    find, calls = components.find_components, []
    monkeypatch.setattr(components, "_FEW_VALUES", 0)
    monkeypatch.setattr(
        components, "find_components", lambda *a, **k: calls.append(1) or find(*a, **k)
    )

    def run(**options):
        clear_cache()
        calls.clear()
        return onmf.segment(path, 3, **options), bool(calls)

    (first, was_found), (second, is_found_again) = run(), run()
    assert was_found and not is_found_again
    assert_array_equal(second.memberships, first.memberships)
    assert run(low_counts=False)[1] and run(mask=first.labels != 1)[1]
    assert run(recipe=onmf.Recipe(transform="sqrt"))[1] and not run(smoothing=2)[1]
