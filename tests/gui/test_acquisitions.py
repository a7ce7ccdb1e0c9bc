import numpy as np
import pytest

import napari_onmf as onmf


@pytest.mark.parametrize("name", ["stray_peaks", "mass_drift"])
def test_a_faulty_centroided_file_is_dropped_and_run_with_no_settings(user, real_data, name):
    user.drop(real_data / "conditions" / f"{name}.imzML")
    notes = user.notes
    assert "centred on the ions" in notes and "49,075" not in notes
    assert name.split("_")[name == "mass_drift"] in notes
    user.click(user.page("Segment").run_button)
    section = user.study[0]
    result = section.require_run().result
    truth = onmf.read_truth(real_data / "conditions" / f"{name}_truth.png", section.cube)
    assert onmf.compare(result, truth).scores["ari"] >= 0.95
    assert len(result.axis) == user.layer("cube").data.shape[0] <= 1.2 * 200
    assert not user.warnings


def test_a_run_on_noise_warns_in_the_window(user):
    noise = np.random.default_rng(0).poisson(5, (40, 40, 60))
    onmf.add_to_viewer(user.viewer, onmf.Cube.from_array(noise))
    user.run(4, "auto")
    assert user.bench.header.diagnostics.rows[0].isVisible() and "noise" in user.warnings
