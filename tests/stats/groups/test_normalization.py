import warnings

import numpy as np
import pytest

import napari_onmf as onmf

GROUPS = ["a"] * 5 + ["b"] * 5


def sections(n_channels, change, seed=0, brightness=0.0, **options):
    rng = np.random.default_rng(seed)
    heights, cubes = rng.lognormal(3, 1, n_channels), []
    for group in GROUPS:
        own = heights * rng.lognormal(0, 0.1, n_channels) * rng.lognormal(0, brightness)
        array = own * (change if group == "b" else 1) * rng.lognormal(0, 0.1, (6, 6, n_channels))
        cubes.append(onmf.Cube.from_array(array, **options))
    return cubes


def found(table):
    return table["channel"][table["q_value"] < 0.05].tolist()


def test_elements_are_compared_as_measured_and_another_choice_is_warned_of():
    cubes = sections(12, np.where(np.arange(12) < 7, 3, 1), modality="elemental")
    with pytest.warns(UserWarning, match="7 of the 7 findings .* relative to the total"):
        table = onmf.compare_groups(cubes, None, GROUPS)
    assert found(table) == [*range(7)] and set(table["normalization"]) == {"none"}
    with pytest.warns(UserWarning, match="depend on the normalisation"):
        relative = onmf.compare_groups(cubes, None, GROUPS, normalization="tic")
    assert relative["depends_on_normalization"][7:].all()
    assert "divided by the total signal" in relative.attrs["notes"][-1]


def test_a_large_minority_that_rises_makes_no_other_ion_fall():
    cubes = sections(200, np.where(np.arange(200) < 80, 2, 1), brightness=0.3)
    with warnings.catch_warnings(action="ignore"):
        table = onmf.compare_groups(cubes, None, GROUPS)
    assert set(range(80)) <= set(found(table)) and len(found(table)) <= 86
    assert table["log2_fold_change"][:80].mean() == pytest.approx(1, abs=0.04)
    assert table["log2_fold_change"][80:].mean() == pytest.approx(0, abs=0.04)


def test_pqn_says_when_most_ions_change():
    with pytest.warns(UserWarning) as told:
        onmf.compare_groups(sections(60, np.geomspace(0.1, 10, 60)), None, GROUPS)
    assert any("more than half of the" in str(each.message) for each in told)


def test_a_change_of_every_ion_is_said_to_be_normalised_away():
    with pytest.warns(UserWarning, match="took a factor of 2 "):
        table = onmf.compare_groups(sections(50, 2), None, GROUPS)
    assert found(table) == []
    assert table.attrs["diagnostics"][0].remedy.options == {"normalization": "none"}


def test_doubled_zinc_in_real_sections_names_zinc_alone(real_data):
    files = sorted((real_data / "tissue" / "prostate").glob("*.npz"))[:3]
    arrays = [np.load(file)["cube"][::3, ::3] for file in files]
    arrays += [array * [1, 1, 2, 2] for array in arrays]
    cubes = [onmf.Cube.from_array(a, axis=[31, 57, 64, 66], axis_kind="m/z") for a in arrays]
    results = onmf.segment_together(cubes, 3)
    with warnings.catch_warnings(action="ignore"):
        table = onmf.compare_groups(cubes, results, list("aaabbb"), subjects=list("xyzxyz"))
        whole = onmf.compare_groups(cubes, results, list("aaabbb"), of="tissue")
        unpaired = onmf.compare_groups(cubes, results, list("aaabbb"))
    # Three subjects a group may be too few for a region, and then a warning names what differs.
    told = " ".join(unpaired.attrs["notes"])
    assert set(found(unpaired)) == {2, 3} or ": 64, 66." in told or ": 66, 64." in told
    assert set(found(table)) == set(found(whole)) == {2, 3}
    np.testing.assert_allclose(whole["log2_fold_change"], [0, 0, 1, 1], atol=1e-4)


def test_an_internal_standard_divides_each_pixel():
    cubes = sections(12, 1, brightness=0.5, axis=100.0 + np.arange(12), axis_kind="m/z")
    table = onmf.compare_groups(cubes, None, GROUPS, normalization=103.0)
    logs = np.log2([(a / a[..., [3]]).mean(axis=(0, 1)) for a in (c.to_array() for c in cubes)])
    expected = logs[5:].mean(axis=0) - logs[:5].mean(axis=0)
    np.testing.assert_allclose(table["log2_fold_change"], expected, atol=1e-5)
    with pytest.raises(onmf.InputError, match="not a normalisation"):
        onmf.compare_groups(cubes, None, GROUPS, normalization="quantile")
