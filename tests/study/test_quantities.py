from dataclasses import replace

import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf import Feature
from napari_onmf.study.drawing import Drawing, Shape

AXIS = [732.5538, 770.5097, 798.541]  # PC 32:1 with H and with K, and PC 34:1 with K


def cube_of(heights=(1, 2, 3), name="a"):
    spectra = np.ones((10, 12, 3)) * heights
    spectra[:, 6:, 2] += 10 + np.arange(6)
    fields = {"axis_kind": "m/z", "polarity": "positive", "name": name}
    return onmf.Cube.from_array(spectra, axis=AXIS, pixel_size=(10, 20), **fields)


@pytest.fixture
def study():
    study = onmf.Study()
    study.add_section(cube_of())
    study.segment(2, "kmeans")
    return study


def box(top, left, bottom, right, name):
    corners = np.array([[top, left], [top, right], [bottom, right], [bottom, left]])
    return Shape("rectangle", corners - 0.5, name, "#ff0000")


def test_the_list_and_the_normalisation_are_saved_and_undone(study, tmp_path):
    notes = study.add_features(["PC 32:1", 798.541, "PC 32:1", "absent"])
    study.add_features(798.541)
    study.set_normalization("TIC")
    listed = [Feature("PC 32:1 [M+K]+", "PC 32:1"), Feature("798.541"), Feature("absent")]
    assert [each.code for each in notes] == ["feature_by_mass", "feature_missing"]
    study.save(tmp_path / "a.onmf-study")
    for each in study, onmf.load_study(tmp_path / "a.onmf-study"):
        assert (each.features, each.normalization) == (listed, "tic")
    study.undo(), study.undo()
    assert (study.features, study.normalization) == ([], "none")


def test_a_name_is_the_same_adduct_in_every_section(study):
    study.add_section(cube_of((9, 4, 3), "b"))
    table = study.quantify("PC 32:1").query("kind == 'section'")
    assert table[["section", "position", "mean"]].values.tolist() == [
        ["a", AXIS[1], 2],
        ["b", AXIS[1], 4],
    ]


def test_sections_that_take_other_peaks_for_a_few_digits_are_warned_of(study):
    study.add_section(replace(cube_of(name="b"), axis=np.array([*AXIS[:2], 798.46])))
    assert [each.code for each in study.quantify("798.5").attrs["notes"]] == ["feature_differs"]


def test_drawn_shapes_are_measured_whole_even_where_they_overlap(study):
    drawing = Drawing("shapes", (box(0, 4, 4, 8, "outer"), box(0, 6, 2, 8, "inner")))
    study.update(0, drawings=(drawing,))
    table = study.quantify(798.541).set_index("name")
    assert table["kind"].tolist() == ["region", "region", "drawn", "drawn", "section"]
    found = table.loc[["outer", "inner"], ["pixels", "area_mm2", "mean", "q1", "q3"]]
    np.testing.assert_allclose(found, [[16, 0.0032, 8.25, 3, 13.25], [4, 0.0008, 13.5, 13, 14]])


def test_the_normalisation_needs_no_run_and_ignores_the_last(study):
    spectra = study[0].cube.to_array()
    study.set_normalization(770.51)
    np.testing.assert_allclose(study.feature_image(798.541), spectra[..., 2] / 2)
    assert set(study.quantify(798.541)["normalization"]) == {"relative to the standard at 770.51"}
    study.set_normalization("PC 32:1")
    assert study.normalization == "PC 32:1 [M+K]+"
    np.testing.assert_allclose(study.feature_image(798.541), spectra[..., 2] / 2)
    for missing in 750, "sum":
        with pytest.raises(onmf.InputError, match="standard"):
            study.set_normalization(missing)
    study.set_normalization("preprocessed")
    study.set_recipe(onmf.Recipe(normalization="unit"))
    expected = spectra[..., 2] / np.linalg.norm(spectra, axis=-1)
    np.testing.assert_allclose(study.feature_image(798.541), expected, rtol=1e-6)


def test_a_registered_stain_is_measured_in_each_region(study):
    stain = np.full((40, 48), 50, np.uint8)
    stain[:, 24:] = 200
    study.set_stain(stain)
    study.set_alignment([[0.25, 0, -0.375], [0, 0.25, -0.375], [0, 0, 1]])
    table = study.quantify(798.541).query("feature == 'stain: grey value'")
    left = study[0].result.labels[0, 0]
    assert dict(table[["cluster", "median"]].values[:2]) == {left: 50, 3 - left: 200}


def test_a_profile_runs_from_inside_a_region_to_outside_it(study):
    profile = study.border_profile(798.541, int(study[0].result.labels[0, 0]))
    assert profile.attrs["unit"] == "µm" and (profile["pixels"] == 10).all()
    np.testing.assert_allclose(profile["distance"], np.arange(-110, 111, 20))
    np.testing.assert_allclose(profile["mean"], [3] * 6 + [*range(13, 19)])


@pytest.mark.parametrize("method", ["auto", "nmf"])
def test_the_error_of_the_fit_is_what_the_factors_leave(small_section, method):
    study = onmf.Study()
    study.add_section(cube := small_section.cube)
    (result,) = study.segment(4, method)
    X, used = cube.to_array(), result.labels > 0
    left = np.linalg.norm((X - result.memberships @ result.spectra)[used], axis=-1)
    error = study.fit_error()
    np.testing.assert_allclose(error[used], left / np.linalg.norm(X[used], axis=-1), atol=1e-3)
    assert np.isnan(error[~used]).all()


def test_detect_masks_all_sections_in_one_step(study):
    study.add_section(cube_of(name="b"))
    study.detect_tissue()
    assert all(section.mask is not None for section in study)
    study.undo()
    assert all(section.mask is None for section in study)
