import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from napari_onmf.cli import main
from napari_onmf.core import disk_cache
from napari_onmf.core.disk_cache import CacheWriter, entry_key, remembered
from napari_onmf.core.errors import InputError

pytestmark = pytest.mark.usefixtures("cache_folder")
VALUES = np.arange(5000.0).reshape(50, 100)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "data").write_bytes(b"spectra")
    return tmp_path / "data"


def is_worked_out(file, *settings):
    """Ask for an entry, check what comes back, and say whether it had to be made."""
    calls = []

    def compute():
        calls.append(1)
        return {"values": VALUES, "empty": np.empty((0, 2), int), "width": 0.1}

    found = remembered(entry_key("test", [file], *settings), compute)
    assert_array_equal(found["values"], VALUES)
    assert found["empty"].shape == (0, 2) and found["width"] == 0.1
    return bool(calls)


def test_the_key_covers_content_settings_and_code_but_not_the_name(file, monkeypatch):
    assert is_worked_out(file) and not is_worked_out(file)
    assert not is_worked_out(shutil.copy(file, file.with_name("copy")))
    long = np.zeros(5000)
    assert is_worked_out(file, long) and not is_worked_out(file, long)
    long[2500] = 1
    assert is_worked_out(file, long)
    file.write_bytes(b"other spectra")
    assert is_worked_out(file)
    monkeypatch.setattr(disk_cache, "_code_version", lambda: b"the next release")
    assert is_worked_out(file)


def test_work_with_a_setting_that_has_no_lasting_form_is_not_kept(file):
    assert entry_key("test", [file], object()) is None


def test_an_edit_that_the_fingerprint_of_a_large_file_misses_is_noticed(file, monkeypatch):
    monkeypatch.setattr(disk_cache, "WHOLE_BYTES", 0)
    monkeypatch.setattr(disk_cache, "content_fingerprint", lambda path: "the same sample")
    os.utime(file, (1, 1))
    assert is_worked_out(file) and not is_worked_out(file)
    file.write_bytes(b"Spectra")
    assert is_worked_out(file)


@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: b"",
        lambda raw: raw[: len(raw) // 2],
        lambda raw: raw[:9000] + bytes([raw[9000] ^ 1]) + raw[9001:],
        lambda raw: raw[:4096] + raw[8192:12288] + raw[4096:8192] + raw[12288:],
        lambda raw: raw.replace(b"0.1", b"0.2"),
        lambda raw: bytes(len(raw)),
    ],
)
def test_a_damaged_entry_is_made_again(file, cache_folder, damage):
    is_worked_out(file)
    (entry,) = cache_folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert is_worked_out(file) and not is_worked_out(file)


def test_an_unfinished_entry_is_never_read_and_is_cleared_away(file, cache_folder):
    with CacheWriter(entry_key("test", [file]), 100) as writer:
        writer.add("values", -VALUES)
        assert is_worked_out(file)
    assert len(list(cache_folder.iterdir())) == 1
    abandoned = cache_folder / "killed.onmf-cache-part"
    abandoned.touch()
    os.utime(abandoned, (1, 1))
    assert is_worked_out(file, "another") and not abandoned.exists()


def test_writers_of_one_entry_do_not_harm_each_other(file, cache_folder):
    both = threading.Barrier(2, timeout=10)

    def write(_):
        with CacheWriter(entry_key("test", [file]), 100) as writer:
            writer.add("values", VALUES)
            both.wait()
            writer.add("empty", np.empty((0, 2), int))
            writer.commit({"width": 0.1})

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write, range(2)))
    assert not is_worked_out(file) and len(list(cache_folder.iterdir())) == 1


def test_the_entry_that_was_used_longest_ago_goes_first(file, cache_folder):
    disk_cache.set_limit_gb(2.5 * VALUES.nbytes / 1e9)
    for age, name in enumerate("ab"):
        is_worked_out(file, name)
        os.utime(cache_folder / f"{entry_key('test', [file], name)}.onmf-cache", (age, age))
    assert not is_worked_out(file, "a") and is_worked_out(file, "c")
    assert disk_cache.used_bytes() < 2.5 * VALUES.nbytes
    assert not is_worked_out(file, "a") and is_worked_out(file, "b")


def test_a_folder_that_cannot_be_made_only_costs_time(file, cache_folder):
    cache_folder.touch()
    assert is_worked_out(file) and is_worked_out(file)


def test_the_command_clears_the_cache_and_turns_it_off(file, cache_folder, capsys, monkeypatch):
    is_worked_out(file)
    (cache_folder / "notes.txt").write_text("not ours")
    assert main(["cache", "--clear"]) == 0 and "holds 0.00 GB" in capsys.readouterr().out
    assert (cache_folder / "notes.txt").exists() and is_worked_out(file)
    assert main(["cache", "--limit", "0"]) == 0 and "is off" in capsys.readouterr().out
    assert is_worked_out(file) and is_worked_out(file) and not disk_cache.used_bytes()
    assert main(["cache", "--limit", "-1"]) == 2
    monkeypatch.setenv("ONMF_CACHE_GB", "lots")
    with pytest.raises(InputError, match="ONMF_CACHE_GB"):
        is_worked_out(file)
