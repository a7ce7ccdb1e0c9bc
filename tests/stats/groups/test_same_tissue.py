from dataclasses import replace

import numpy as np
import pytest

import napari_onmf as onmf
from napari_onmf.simulation.studies import Tissue, region_map

GROUPS = ["control"] * 5 + ["treated"] * 5


def study(change, fourth):
    """Double ten ions of the treated where ``change`` holds; make ``fourth`` their region 4."""
    rng = np.random.default_rng(0)
    tissue, cubes, labels = Tissue.draw(rng, 3, 100, contrast=0.5), [], []
    for group in GROUPS:
        truth = region_map((16, 16), rng.dirichlet([20, 20, 20]), rng)
        array = tissue.measure(truth, rng.lognormal(0, 0.1, 100), rng).to_array().copy()
        if group == "treated":
            array[change(truth), :10] *= 2
        cubes.append(onmf.Cube.from_array(array, axis=tissue.masses, axis_kind="m/z"))
        labels.append(np.where(fourth(truth) & (group == "treated"), 4, truth))
    results = onmf.segment_together(cubes, 4, "kmeans", batch_correction=False)
    pairs = zip(results, labels, strict=True)
    return cubes, [replace(result, labels=own, notes=[]) for result, own in pairs]


def test_a_tissue_that_was_parted_by_group_is_tested_as_one():
    cubes, results = study(lambda truth: truth == 2, lambda truth: truth == 2)
    with pytest.warns(UserWarning, match="Cluster 2 and Cluster 4 seem to be one"):
        ions = onmf.compare_groups(cubes, results, GROUPS)
        areas = onmf.compare_groups(cubes, results, GROUPS, of="areas")
    changed = ions["cluster"].isin([2, 4]) & (ions["channel"] < 10)
    assert (ions["q_value"][changed] < 0.05).all() and (ions["q_value"][~changed] < 0.05).sum() < 4
    assert set(ions["tested_as"][changed]) == {"Cluster 2 + Cluster 4"}
    assert areas["q_value"].min() > 0.05
    with pytest.warns(UserWarning, match="a change of area may be a change of ions"):
        apart = onmf.compare_groups(cubes, results, GROUPS, of="areas", join_regions=False)
    assert (apart["q_value"] < 0.05).tolist() == [False, True, False, True]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_lesion_beside_its_tissue_remains_a_change_of_area():
    def lesion(truth):
        return (truth == 2) & (np.cumsum(truth == 2).reshape(truth.shape) < np.sum(truth == 2) / 2)

    areas = onmf.compare_groups(*study(lesion, lesion), GROUPS, of="areas")
    assert areas["q_value"][3] < 0.001 and areas["tested_as"][3] == "Cluster 4"
