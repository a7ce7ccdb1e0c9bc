"""The gains of a batch correction, against those that the sections were given."""

import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.simulation.studies import Tissue, region_map


@pytest.mark.parametrize("applied", [False, True])
def test_a_day_that_is_three_times_as_bright_has_three_times_the_gains(applied):
    rng = np.random.default_rng(0)
    tissue = Tissue.draw(rng, 3, 60, contrast=0.5)
    ratios = 3 * rng.lognormal(0, 0.3, 60)
    dim, bright = (
        tissue.measure(region_map((24, 24), [4, 3, 3], rng), own, rng) for own in (1.0, ratios)
    )
    if applied:
        found = onmf.apply_result(onmf.segment(dim, 3), bright).gains
    else:
        first, second = onmf.segment_together([dim, bright], 3)
        found = second.gains / first.gains
    assert np.median(found / ratios) == pytest.approx(1, abs=0.1)
