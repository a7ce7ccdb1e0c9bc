import numpy as np
import pytest
from scipy import ndimage

import napari_onmf as onmf

SIZE = (40, 48), 120


def table(**fault):
    return onmf.simulate_section(*SIZE, **fault).cube.source.in_memory()


def test_crystals_add_their_share_in_a_dozen_channels():
    added = table(crystals=0.5) - table()
    assert np.count_nonzero(added.any(axis=0)) == 12
    assert added.sum() == pytest.approx(0.5 * table().sum(), rel=1e-3)


def test_fading_changes_ions_by_its_strength_over_the_run():
    clean, faded = table(), table(fading=0.8)
    both = (clean[0] > 0) & (clean[-1] > 0)
    change = np.log(faded[-1, both] / clean[-1, both] * clean[0, both] / faded[0, both])
    assert change.std() == pytest.approx(0.8, rel=0.3)


def test_a_dry_rim_changes_the_edge_more_than_the_core():
    mask = onmf.simulate_section(*SIZE).cube.mask
    change = np.abs(np.log((table(dry_rim=1.0) + 1e-9) / (table() + 1e-9))).mean(axis=1)
    core = ndimage.binary_erosion(ndimage.binary_fill_holes(mask), iterations=8)[mask]
    assert change[~core].mean() > 2 * change[core].mean()


def test_counts_sets_the_ions_in_a_pixel():
    assert table(counts=30).sum(axis=1).mean() == pytest.approx(30, rel=0.03)


def test_a_negative_strength_is_refused():
    with pytest.raises(onmf.InputError, match="fading"):
        table(fading=-1)
