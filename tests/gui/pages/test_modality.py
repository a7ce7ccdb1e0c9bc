"""The window follows the kind of spectra, which the user can put right."""

import re

import numpy as np
from numpy.testing import assert_allclose
from qtpy.QtWidgets import QComboBox, QWidget

import napari_onmf as onmf
from napari_onmf.gui.controls.layout import Fold
from napari_onmf.molecules.library import built_in
from napari_onmf.study.ions import Ion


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
    user.run(3)
    notes = user.bench.header.diagnostics
    user.click(notes.toggle)
    user.click(next(row.button for row in notes.rows if row.diagnostic.code == "baseline_removed"))
    user.click(notes.toggle)
    user.page("Prepare")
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


def add_scene(user, has_unit=True):
    """Add a scene that is red on the left and blue on the right."""
    nm, noise = np.linspace(400, 1000, 31), np.random.default_rng(0).random((10, 12, 31))
    centres = np.repeat([650, 450], 6)[:, None]
    array = 1 + 0.1 * noise + np.exp(-(((nm - centres) / 60) ** 2))
    unit = {"axis_kind": "wavelength", "axis_unit": "nm"} if has_unit else {}
    cube = onmf.Cube.from_array(array, axis=nm, name="lake", **unit)
    onmf.add_to_viewer(user.viewer, cube)


def test_a_scene_has_true_colour_and_three_bands_are_red_green_and_blue(user):
    add_scene(user)
    user.page("Segment")
    user.view("True colour")
    picture = user.layer("true colour").data.astype(float)
    assert picture[:, :6].mean((0, 1)).argmax() == 0 and picture[:, 6:].mean((0, 1)).argmax() == 2
    for position in (860, 660, 560):
        user.session.show_ion(Ion(position), add=True)
    user.settle()
    assert user.caption == "red: 860 nm\ngreen: 660 nm\nblue: 560 nm"
    assert user.viewer.layers["860 nm"].colormap.name == "red"


def test_a_wavelength_is_not_shown_as_a_mass_in_another_section(user, cube_layer):
    add_scene(user)
    user.page("Segment")
    masses, lake = user.study.sections
    user.session.show(section=lake)
    user.session.show_ion(Ion(660, 20))
    user.settle()
    assert np.nanmax(user.layer("ion", lake).data) > 0 and "another unit" in user.message
    assert not np.nan_to_num(user.layer("ion", masses).data).any()
    user.session.show(section=masses)
    user.settle()
    assert user.session.display.ions == () and user.bench.header.views["Ions"].text() == "Ions"


def test_a_marker_of_recalibrated_masses_shows_its_own_channel(user, cube_layer, section):
    user.study.set_recipe(onmf.Recipe(mass_offset=9000))
    user.run(3)
    user.session.show_ion(Ion(user.study.result().axis[50]))
    user.settle()
    assert_allclose(np.nan_to_num(user.layer("ion").data), section.cube.to_array()[..., 50])


def test_no_page_speaks_of_masses_over_a_scene(user):
    add_scene(user, has_unit=False)
    user.run(2)
    foreign = re.compile(
        r"\b(ions?|m/z|ppm|tic|mass(es)?|crystals?|isotopes?|imzml|polarity)\b|[{}]", re.I
    )
    met = set()
    for title, page in user.bench.pages.items():
        user.page(title)
        roots = user.bench, user.bench.results, user.bench.header.body
        for part in (part for root in roots for part in root.findChildren(QWidget)):
            # What is folded away counts too, but not what the page has hidden.
            if part.isVisible() or (page.body.isAncestorOf(part) and is_folded(part)):
                texts = [part.property(name) for name in ("text", "toolTip", "placeholderText")]
                if isinstance(part, QComboBox):
                    texts += map(part.itemText, range(part.count()))
                met |= {text for text in texts if isinstance(text, str) and foreign.search(text)}
    assert met == {"Mass spectra", "m/z"}  # which the spectra can be said to be


def is_folded(part):
    while part is not None and not part.isHidden():
        part = part.parentWidget()
    return (
        part is not None
        and isinstance(part.parentWidget(), Fold)
        and part.parentWidget().isVisible()
    )


def test_the_offset_that_candidate_names_reveal_is_taken_off_at_a_click(user):
    rng = np.random.default_rng(0)
    lipids = built_in("positive").query("usual == 1 and kind == 'lipid'")["mz"].unique()
    axis = np.sort(rng.choice(lipids, 150, replace=False)) * (1 + 26e-6)
    fields = {"axis": axis, "axis_kind": "m/z", "polarity": "positive"}
    onmf.add_to_viewer(user.viewer, onmf.Cube.from_array(rng.random((8, 8, 150)), **fields))
    names = user.page("Ions").names
    user.click(names.offset_button)
    assert_allclose(user.study.recipe.mass_offset, 26, atol=0.3)
    assert not names.offset_button.visible and names.found.value["position"].nunique() > 140
