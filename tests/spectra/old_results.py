"""Results as they were saved before masses were corrected."""

import zipfile

import napari_onmf as onmf
from napari_onmf.core.results import tagged_json


def as_old_result(result, tmp_path):
    """Save a result without its recipe's entries on masses, and open it again."""
    result.save(tmp_path / "new.onmf")
    with zipfile.ZipFile(tmp_path / "new.onmf") as new:
        members = {name: new.read(name) for name in new.namelist()}
    record = tagged_json.loads(members["result.json"])
    for name in "ions", "mass_drift", "stray_peaks":
        del record["recipe"][name]
    with zipfile.ZipFile(tmp_path / "old.onmf", "w") as old:
        for name, content in (members | {"result.json": tagged_json.dumps(record)}).items():
            old.writestr(name, content)
    return onmf.load_result(tmp_path / "old.onmf")
