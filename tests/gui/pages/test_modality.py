"""The window follows the kind of spectra, which the user can put right."""

import numpy as np
from numpy.testing import assert_allclose

import napari_onmf as onmf


def shown_steps(page):
    return {name for name, control in page.controls.items() if control.visible}


def test_the_raman_sample_shows_what_is_done_to_it_and_no_step_for_masses(user):
    user.viewer.open_sample("napari-onmf", "raman")
    page = user.page("Prepare")
    assert user.bench.header.views["Ions"].text() == "Bands"
    assert page.controls["baseline"].native.currentText() == "auto: adaptive"
    assert "Cosmic rays" in page.outcome.text()
    assert {"cosmic_rays", "derivative"} <= shown_steps(page)
    assert not {"mass_drift", "stray_peaks", "lock_masses"} & shown_steps(page)
    page.controls["baseline"].value = "none"
    user.settle()
    assert user.study.recipe == onmf.Recipe(baseline="none")
    assert "baseline" not in page.outcome.text()


def test_a_correction_reaches_words_layers_and_results_and_is_saved(user, tmp_path):
    counts = np.random.default_rng(0).poisson(50, (8, 9, 12))
    np.savez(tmp_path / "scene.npz", cube=counts, axis=np.linspace(500, 720, 12))
    layer = onmf.add_to_viewer(user.viewer, onmf.read_cube(tmp_path / "scene.npz"))
    user.run(2)
    description = user.page("Prepare").description
    assert (description.modality.value, description.unit.value) == ("unknown", "none")

    description.modality.value = "reflectance"
    user.type(description.pixel_size, "2 x 2,5 m")
    user.view("Ions")
    assert description.unit.value == "nm" and user.caption.endswith(" nm")
    assert user.bench.tabs.switch.buttons["Ions"].text() == "Bands"
    assert_allclose([layer.scale[1:], user.layer("regions").scale], [[2e6, 2.5e6]] * 2)
    user.type(description.pixel_size, "wide")
    assert "not a pixel size" in user.message and description.pixel_size.value == "2 x 2.5 m"

    user.study.save(tmp_path / "scene.onmf-study")
    section = onmf.load_study(tmp_path / "scene.onmf-study")[0]
    assert (section.cube.modality, section.cube.pixel_size) == ("reflectance", (2e6, 2.5e6))
    assert section.cube.axis_unit == section.result.axis_unit == "nm"
    for _ in range(2):
        user.click(user.bench.undo_button)
    assert user.bench.header.views["Ions"].text() == "Channels"
    assert user.caption.startswith("channel") and tuple(layer.scale) == (1, 1, 1)
