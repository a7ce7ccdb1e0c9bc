"""Diagnostics are text to older programs, and typed to newer ones."""

import copy
import pickle
from pathlib import Path

import numpy as np

import napari_onmf as onmf
from napari_onmf.core.diagnostics import note, warning

OLD = Path(__file__).parent / "fixtures" / "version-1.onmf"
BANDED = warning("scan_order", "They are bands.", [2, 3], onmf.Remedy("Fewer", {"n_clusters": 2}))


def parts(each):
    return each.code, each.level, each.message, each.regions, each.remedy


def test_a_diagnostic_is_its_sentence_and_survives_copying():
    assert BANDED == "Warning: They are bands."
    assert note("empty", "4 pixels are empty.") == "4 pixels are empty."
    for twin in copy.deepcopy(BANDED), pickle.loads(pickle.dumps(BANDED)):
        assert parts(twin) == parts(BANDED)


def test_diagnostics_and_alternatives_are_saved_with_a_result(tmp_path):
    result = onmf.load_result(OLD)
    result.notes = [BANDED, "Warning: typed by a user."]
    result.alternatives = [onmf.Alternative("coarser", result.labels[::-1], {"smoothing": 3.0})]
    result.save(tmp_path / "again.onmf")
    again = onmf.load_result(tmp_path / "again.onmf")
    assert [parts(each) for each in again.diagnostics] == [
        parts(BANDED),
        ("text", "warning", "typed by a user.", (), None),
    ]
    (other,) = again.alternatives
    assert (other.title, other.options) == ("coarser", {"smoothing": 3.0})
    np.testing.assert_array_equal(other.labels, result.labels[::-1])
