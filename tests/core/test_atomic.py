import errno
import os
import sys

import pytest

from napari_onmf.core.atomic import replacing, write_atomically

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX modes and links")


def test_the_old_file_stays_until_the_new_one_is_complete(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with replacing(path) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert os.listdir(tmp_path) == ["table.csv"]


def test_an_interrupt_leaves_nothing_behind(tmp_path):
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "table.csv") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert os.listdir(tmp_path) == []


def test_a_full_disk_that_shows_only_on_flushing_keeps_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "table.csv"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"table\.csv could not be written: No space") as caught:
        write_atomically(path, "new")
    assert caught.value.errno == errno.ENOSPC
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["table.csv"]


@pytest.mark.parametrize(("name", "cause"), [("nowhere/a.csv", "does not exist"), (".", "folder")])
def test_an_impossible_target_is_explained(tmp_path, name, cause):
    with pytest.raises(OSError, match=cause):
        write_atomically(tmp_path / name, b"")


@posix
def test_links_permissions_and_long_names_survive(tmp_path):
    real, link = tmp_path / ("n" * 250), tmp_path / "link"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_atomically(link, "µm")
    assert link.is_symlink()
    assert real.read_bytes() == "µm".encode()
    assert real.stat().st_mode & 0o777 == 0o640
