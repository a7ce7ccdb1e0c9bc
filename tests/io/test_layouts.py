"""Files laid out as other programs write them, against the values that are known for each."""

import json

import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.io.cubes.read import is_cube_file


def facts_of_cube(path):
    cube = onmf.read_cube(path)
    assert is_cube_file(path), path
    totals = cube.to_image(np.concatenate([b.sum(1, dtype=float) for _, b in cube.source.blocks()]))
    brightest = np.unravel_index(totals.argmax(), totals.shape)
    return cube.notes, {
        "shape": cube.shape,
        "grid": cube.mask.shape,
        "measured_pixels": cube.n_pixels,
        "pixels_with_peaks": np.count_nonzero(totals),
        "total": totals.sum(),
        "brightest_pixel": brightest,
        "brightest_spectrum": cube.spectrum(*brightest),
        "axis": cube.axis,
        "axis_first_last": cube.axis[[0, -1]],
        "axis_kind": cube.axis_kind,
        "channel_names": cube.channel_names,
        "pixel_size_um": cube.pixel_size,
    }


def facts_of_truth(path, cube):
    truth = onmf.read_truth(path, cube)
    numbers, sizes = np.unique(truth.labels[truth.labels > 0], return_counts=True)
    names = [truth.names.get(k, str(k)) for k in numbers]
    return truth.notes, {
        "shape": truth.labels.shape,
        "class_pixels": dict(zip(names, sizes, strict=True)),
        "class_colors": dict(zip(names, map(truth.colors.get, numbers), strict=True)),
    }


def facts_of_stain(path):
    stain = onmf.read_stain(path)
    picture = np.asarray(stain.levels[0]).sum(axis=-1, dtype=int)
    return (), {
        "shape": stain.levels[0].shape,
        "total": picture.sum(),
        "brightest_pixel": np.unravel_index(picture.argmax(), picture.shape),
        "pixel_size_um": stain.pixel_size,
    }


def faults_of(folder, case):
    path = folder / case["file"]
    try:
        if case["kind"] == "truth":
            said, facts = facts_of_truth(path, folder / case["cube"])
        else:
            said, facts = (facts_of_cube if case["kind"] == "cube" else facts_of_stain)(path)
    except onmf.InputError as error:
        if "refused" not in case.get("must_be", ""):
            return [str(error)]
        said, facts = [str(error)], {}
    if "total_as_reflectance" in case:
        facts["total_as_reflectance"] = onmf.read_cube(path, reflectance=True).to_array().sum()
    faults = [word for word in case.get("message_names", ()) if word not in " ".join(said)]
    faults += ["opened"] if facts and case.get("must_be") == "refused" else []
    for key in facts.keys() & case.keys():
        found = facts[key] if isinstance(facts[key], dict) else np.asarray(facts[key]).tolist()
        exact = key in ("axis_kind", "channel_names", "class_colors")
        if found != (case[key] if exact else pytest.approx(case[key], rel=1e-6)):
            faults.append((key, found))
    return faults


def test_every_layout_gives_its_values_or_its_message(real_data):
    cases = json.loads((real_data / "layouts" / "expected.json").read_text())
    faults = {name: faults_of(real_data / "layouts", case) for name, case in cases.items()}
    assert cases
    assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize(
    ("name", "facts", "note"),
    [
        ("area_rounded_extent.imzML", {"pixel_size": (12.5, 12.5)}, None),
        ("area_no_extent.imzML", {"pixel_size": (50, 50)}, "area or a length"),
        ("unit_mm.imzML", {"pixel_size": (50, 50)}, None),
        ("z_steps.imzML", {"shape": (3, 3, 3, 2)}, "between planes"),
        ("polarity_rows.imzML", {"polarity": "positive"}, "negative"),
        ("v06_cyx.ome.zarr", {"shape": (6, 9, 20), "pixel_size": (20, 20)}, None),
        ("global_scale.ome.zarr", {"pixel_size": (20, 20)}, None),
        ("feet.hdr", {"pixel_size": (3_048_000, 3_048_000)}, None),
        ("km.hdr", {"pixel_size": (1e9, 1e9)}, None),
        ("angstrom.hdr", {"axis_kind": "wavelength", "axis_unit": "Å"}, None),
        ("dated_names.hdr", {"channel_names": ("2019-05-01", "2019-06-01", "2019-07-01")}, None),
        ("reflgain.hdr", {}, "were applied"),
        ("ij_zunit.tif", {"pixel_size": (100, 20, 20)}, None),
    ],
)
def test_metadata_is_read_by_its_specification(real_data, name, facts, note):
    cube = onmf.read_cube(real_data / "layouts" / "metadata" / name)
    assert {key: getattr(cube, key) for key in facts} == facts
    assert [note in text for text in cube.notes] == [True] * bool(note)
