import numpy as np
import pandas as pd
import pytest

import napari_onmf as onmf
from benchmarks.simulated_envelopes import grouping_counts, simulate_envelopes

SIDES = np.repeat([[1, 2]], 12, axis=1).repeat(20, axis=0)
LEFT, RIGHT = np.where(SIDES == 1, 400, 40), np.where(SIDES == 2, 400, 40)


def cube_of(peaks, **fields):
    """Counted ions on a field of uneven brightness, with one peak that is everywhere."""
    rng, peaks = np.random.default_rng(0), peaks | {612.3456: np.full(SIDES.shape, 2000)}
    expected = np.dstack(list(peaks.values())) * rng.lognormal(0, 0.6, (*SIDES.shape, 1))
    return onmf.Cube.from_array(rng.poisson(expected), axis=list(peaks), axis_kind="m/z", **fields)


@pytest.mark.parametrize(
    ("spacing", "image", "parent"),
    [
        (1.0034, 0.45 * LEFT, 0),
        (1.0234, 0.45 * LEFT, 1),
        (1.0034, 2.0 * LEFT, 1),
        (1.0034, 0.02 * LEFT, 1),
        (1.0034, 0.45 * RIGHT, 1),
        (1.0034, np.full(SIDES.shape, 100), 1),
    ],
    ids=["an isotope", "too far", "too strong", "too weak", "elsewhere", "everywhere"],
)
def test_spacing_ratio_and_image_must_all_agree(spacing, image, parent):
    table = onmf.group_isotopes(cube_of({760.5851: LEFT, 760.5851 + spacing: image}))
    assert table["monoisotopic_channel"].tolist() == [0, parent, 2]


def test_two_charges_on_an_axis_in_any_order():
    peaks = {785.8421 + k * 0.5017: share * LEFT for k, share in enumerate([1, 0.8, 0.36, 0.11])}
    table = onmf.group_isotopes(cube_of(dict(reversed(peaks.items()))))
    assert table["monoisotopic_channel"].tolist() == [3, 3, 3, 3, 4]
    assert table[["isotope", "charge"]].to_numpy().T.tolist() == [[3, 2, 1, 0, 0], [2, 2, 2, 2, 0]]


def test_the_lipid_with_one_double_bond_less_is_not_an_isotope():
    shares = {758.5694: 1, 759.5728: 0.46, 760.5761: 0.12, 760.5851: 0.25, 761.5885: 0.115}
    table = onmf.group_isotopes(cube_of({mz: share * LEFT for mz, share in shares.items()}))
    assert table["monoisotopic_channel"].tolist() == [0, 0, 0, 3, 3, 5]


def test_precision_and_recall_on_simulated_spectra():
    right, claimed, true = grouping_counts(simulate_envelopes(2100, 80, error_ppm=2))
    assert right >= 0.95 * claimed and right >= 0.9 * true > 100


def test_a_profile_is_grouped_by_its_peaks_above_the_baseline():
    axis = np.arange(758, 765, 0.03)
    bells = np.exp(-0.5 * ((axis - np.array([[760.585], [761.588], [762.592]])) / 0.045) ** 2)
    other = np.exp(-0.5 * ((axis - 759.3) / 0.045) ** 2)
    expected = LEFT[..., None] * ([1, 0.45, 0.12] @ bells) + 300 * other + 60
    array = np.random.default_rng(0).poisson(expected)
    table = onmf.group_isotopes(onmf.Cube.from_array(array, axis=axis, axis_kind="m/z"))
    parents = table["monoisotopic_channel"][[*bells.argmax(axis=1), other.argmax()]]
    assert parents.tolist() == [bells[0].argmax()] * 3 + [other.argmax()]


def test_masses_that_are_too_coarse_are_not_guessed_at():
    rounded = cube_of({760: LEFT, 761: 0.45 * LEFT})
    rounded = onmf.Cube.from_array(rounded.to_array(), axis=[760, 761, 612], axis_kind="m/z")
    scattered = simulate_envelopes(2100, 40, error_ppm=100, resolution=5000).cube
    for cube in (rounded, scattered):
        with pytest.warns(UserWarning, match="Isotopes are not grouped") as said:
            table = onmf.group_isotopes(cube)
        assert table["monoisotopic_channel"].equals(table["channel"])
        assert said[0].filename == __file__
    assert "too coarse" in onmf.find_markers(rounded, SIDES, fold_isotopes=True).attrs["notes"][0]
    with pytest.raises(onmf.InputError, match="need the m/z"):
        onmf.group_isotopes(rounded.to_array())


def test_the_marker_table_folds_only_when_asked():
    cube = cube_of({760.5851: LEFT, 761.5885: 0.45 * LEFT, 782.567: 0.2 * LEFT, 800.1: RIGHT})
    plain = onmf.find_markers(cube, SIDES).query("cluster == 1")
    assert plain["channel"].tolist() == [0, 1, 2] and "isotopes" not in plain
    folded = onmf.find_markers(cube, SIDES, top=2, fold_isotopes=True).query("cluster == 1")
    assert folded["isotopes"].tolist() == [(761.5885,), ()]
    expected = plain.iloc[[0, 2]].assign(rank=[1, 2]).reset_index(drop=True)
    pd.testing.assert_frame_equal(folded.drop(columns="isotopes"), expected)


def test_an_isotope_whose_parent_was_left_out_keeps_its_row():
    cube = cube_of({760.5851: LEFT, 761.5885: 0.45 * LEFT, 800.1: RIGHT})
    recipe = onmf.Recipe(excluded=[(760, 761)])
    assert onmf.find_markers(cube, SIDES, recipe=recipe, fold_isotopes=True)["channel"][0] == 1


def test_the_bladder(bladder):
    cube = onmf.Cube.from_array(bladder["cube"], axis=bladder["axis"], axis_kind="m/z")
    parents = cube.axis[onmf.group_isotopes(cube)["monoisotopic_channel"]].round(3)
    found = dict(zip(cube.axis.round(3), parents, strict=True))
    assert found[742.534] == 741.531
    assert (found[743.547], found[853.655]) == (743.547, 853.655)  # SM 34:0 and SM 42:1
    listed = onmf.find_markers(cube, bladder["truth"], fold_isotopes=True)["position"].round(3)
    assert 741.531 in set(listed) and 742.534 not in set(listed)
