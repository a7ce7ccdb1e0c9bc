import numpy as np
import pytest
from scipy import ndimage
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from napari_onmf.methods.auto import components
from napari_onmf.numerics.graph import PixelGraph
from napari_onmf.numerics.neighbourhoods import pairs_apart, pool


def ari(labels, truth):
    return adjusted_rand_score(truth[truth > 0], labels[truth > 0])


def section(seed=3, n_channels=200, **faults):
    return onmf.simulate_section((72, 80), n_channels, noise=0.7, random_state=seed, **faults)


@pytest.mark.parametrize("fault", [{"crystals": 2}, {"fading": 1.5}, {"dry_rim": 1.5}], ids=str)
def test_gradual_nuisance_is_looked_past_with_a_note_unless_that_is_turned_off(fault):
    made = section(**fault)
    result = onmf.segment(made.cube, 6)
    assert ari(result.labels, made.truth) > 0.9
    assert [each.remedy.options for each in result.diagnostics] == [{"ignore_gradual": False}]
    fooled = onmf.segment(made.cube, 6, ignore_gradual=False)
    assert ari(fooled.labels, made.truth) < 0.8
    assert "gradual" not in [each.code for each in fooled.diagnostics]
    assert ari(fooled.alternatives[0].labels, made.truth) > 0.9


def test_a_clean_section_gets_no_note():
    assert onmf.segment(section().cube, 6).notes == []


def test_pooling_finds_regions_in_a_few_counts_a_pixel():
    made = section(n_channels=1500, counts=100)
    assert ari(onmf.segment(made.cube, 6).labels, made.truth) > 0.75
    assert ari(onmf.segment(made.cube, 6, low_counts=False).labels, made.truth) < 0.6


def test_a_few_outlying_spots_do_not_take_a_cluster():
    rng = np.random.default_rng(0)
    truth = 1 + (np.indices((22, 22))[1] >= 11)
    spectra = rng.lognormal(0, 1, 1500) * rng.lognormal(0, 0.15, (2, 1500))
    expected = spectra[truth - 1]
    expected[4:9, 4:9] *= rng.lognormal(0, 1.5, 1500)
    counts = rng.poisson(600 * expected / expected.sum(axis=2, keepdims=True))
    assert ari(onmf.segment(counts, 2).labels, truth) > 0.8
    assert ari(onmf.segment(counts, 2, low_counts=False).labels, truth) < 0.1


def test_a_result_applies_to_a_section_with_crystals():
    clean, coated = section(), section(crystals=0.5)
    applied = onmf.apply_result(onmf.segment(clean.cube, 6), coated.cube)
    assert ari(applied.labels, coated.truth) > 0.9


def test_a_large_file_is_learnt_from_a_sample_and_read_three_times(tmp_path, monkeypatch):
    monkeypatch.setattr(components, "_SAMPLE_PIXELS", 1000)
    made = onmf.simulate_section((120, 120), 100, noise=0.7)
    np.save(tmp_path / "cube.npy", made.cube.to_array())
    cube, spans = onmf.read_cube(tmp_path / "cube.npy", channel_axis=-1), []
    read = cube.source.read
    monkeypatch.setattr(cube.source, "read", lambda *span: spans.append(span) or read(*span))
    monkeypatch.setattr(
        cube.source, "block_edges", lambda: [*range(0, cube.n_pixels, 360), cube.n_pixels]
    )
    result = onmf.segment(cube, 6, recipe=onmf.Recipe(mass_drift="keep", stray_peaks="keep"))
    assert ari(result.labels, made.truth) > 0.95
    assert sum(stop - start for start, stop in spans) < 3.6 * cube.n_pixels
    assert result.diagnostics[-1].remedy.options == {"exact": True}


def test_pooling_and_pairs_match_plain_slicing_and_stop_at_a_gap():
    image = np.random.default_rng(0).random((7, 9, 2))
    blurred = image
    for _ in range(2):
        cross = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]])[..., None] / 8
        blurred = ndimage.convolve(blurred, cross, mode="nearest")
    pooled = pool(PixelGraph(np.ones((7, 9), bool)), image.reshape(-1, 2))
    np.testing.assert_allclose(pooled, blurred.reshape(-1, 2), rtol=1e-5)
    line = PixelGraph(np.array([[1, 1, 1, 1, 0, 1, 1, 1]], bool))
    assert pairs_apart(line, 2).T.tolist() == [[0, 2], [1, 3], [4, 6]]
