"""A file is known by its content."""

import hashlib
import os
import shutil

import numpy as np

from napari_onmf.core.fingerprint import content_fingerprint


def test_names_and_order_do_not_count_but_one_byte_does(tmp_path):
    for name, content in {"a": b"one", "b": b"two", "c": b"one", "d": b"onE"}.items():
        (tmp_path / name).write_bytes(content)
    a, b, c, d = (tmp_path / name for name in "abcd")
    assert content_fingerprint(a, b) == content_fingerprint(b, c) != content_fingerprint(b, d)


def test_a_copied_folder_is_the_same_until_its_files_trade_places(tmp_path):
    (first := tmp_path / "first").mkdir()
    (first / "0.0").write_bytes(b"left")
    (first / "0.1").write_bytes(b"rite")
    second = shutil.copytree(first, tmp_path / "second")
    (second / ".DS_Store").write_bytes(b"icons")
    assert content_fingerprint(first) == content_fingerprint(second)
    (second / "0.0").rename(second / "0.2")
    assert content_fingerprint(first) != content_fingerprint(second)


def test_a_large_file_is_sampled_from_end_to_end(tmp_path):
    path, size = tmp_path / "large", 2**26 + 12345
    path.touch()
    os.truncate(path, size)
    seen = {content_fingerprint(path)}
    for offset, length in (0, 1), (size // 3, size // 200), (size - 1, 1):
        with open(path, "r+b") as file:
            file.seek(offset)
            file.write(np.ones(length, np.uint8).tobytes())
        seen.add(content_fingerprint(path))
    assert len(seen) == 4


def test_the_fingerprints_in_saved_studies_stay_valid(tmp_path):
    (small := tmp_path / "small").write_bytes(b"one")
    expected = hashlib.sha256(hashlib.sha256(b"[3]one").digest()).hexdigest()[:32]
    assert content_fingerprint(small) == expected
    np.arange(2**24 + 1000, dtype="<u4").tofile(large := tmp_path / "large")
    assert content_fingerprint(large) == "7b3644298accaf0e22bc205a7dfe6828"
