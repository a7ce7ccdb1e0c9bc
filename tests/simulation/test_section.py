import numpy as np

import napari_onmf as onmf


def test_a_seed_repeats_a_section_of_the_size_asked_for():
    first, again, other = (
        onmf.simulate_section((40, 50), 90, n_pixels=1111, random_state=seed) for seed in (1, 1, 2)
    )
    assert (first.cube.n_pixels, first.cube.n_channels) == (1111, 90)
    np.testing.assert_array_equal(first.cube.to_array(), again.cube.to_array())
    assert not np.array_equal(first.truth, other.truth)
    assert "simulated" in first.cube.name


def test_spectra_are_counts_with_varying_totals_and_planted_markers(small_section):
    table, classes = small_section.cube.source.in_memory(), small_section.truth
    classes, totals = classes[classes > 0], table.sum(axis=1)
    assert (table == table.round()).all() and totals.std() > 0.2 * totals.mean()
    shares = table / totals[:, None]
    assert set(classes) == set(small_section.markers) == set(range(1, 7))
    for k, channels in small_section.markers.items():
        folds = shares[classes == k][:, channels].mean(0) / shares[classes != k][:, channels].mean(
            0
        )
        assert (folds > 2).all()


def test_the_stain_shows_the_same_tissue_at_a_finer_scale(small_section):
    rows, cols = small_section.truth.shape
    green = small_section.stain[..., 1].reshape(rows, 6, cols, 6).mean(axis=(1, 3))
    assert ((green < 210) == (small_section.truth > 0)).mean() > 0.99
