from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import napari_onmf as onmf
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.segmentation.editing import (
    merge_clusters,
    relabel,
    rename_cluster,
    split_cluster,
)
from napari_onmf.segmentation.segment import segment
from napari_onmf.segmentation.summary import region_areas
from tests.study.sections import AXIS, stripes


@pytest.fixture(scope="module")
def scene():
    rng = np.random.default_rng(0)
    truth = np.tile(np.repeat([0, 1, 2, 3], [9, 7, 5, 3]), (12, 1))
    spectra = 10 * np.kron(np.eye(4), np.ones(3)) + 1
    cube = spectra[truth] * rng.uniform(0.5, 2, (12, 24, 1)) * rng.uniform(0.95, 1.05, (12, 24, 12))
    cube[0, 0] = 0
    result = segment(Cube.from_array(cube, pixel_size=20), 4, "ipalm", smoothing=0)
    return cube, replace(result, alignment={"dice": 0.9})


def assert_consistent(result, cube):
    assert result.memberships.shape == (*result.labels.shape, result.n_clusters)
    assert len(result.names) == len(set(result.colors)) == result.n_clusters
    assert result.alignment == {"dice": 0.9}
    clustered = result.labels > 0
    assert (result.memberships.argmax(axis=-1)[clustered] + 1 == result.labels[clustered]).all()
    assert not result.memberships[~clustered].any()
    for k in np.unique(result.labels[clustered]):
        mean = cube[result.labels == k].mean(axis=0)
        assert result.mean_spectra[k - 1] == pytest.approx(mean, 1e-4)
        fitted = (result.memberships[result.labels == k] @ result.spectra).mean(axis=0)
        assert np.linalg.norm(fitted - mean) < 0.1 * np.linalg.norm(mean)


def test_merge_keeps_names_and_colours_with_their_regions(scene):
    cube, result = scene
    named = rename_cluster(result, 3, "stroma")
    merged = merge_clusters(named, [3, 1])
    assert (merged.labels == np.array([0, 1, 2, 1, 3])[result.labels]).all()
    assert merged.names == ["stroma", "Cluster 2", "Cluster 3"]
    assert merged.colors == [result.colors[k] for k in (0, 1, 3)]
    assert [edit["edit"] for edit in merged.parameters["edits"]] == ["rename", "merge"]
    assert region_areas(merged)["area_mm2"].iloc[2] == pytest.approx(36 * 0.02**2)
    assert_consistent(merged, cube)
    assert_consistent(result, cube)
    assert result.names[2] == "Cluster 3" and "edits" not in result.parameters


def test_split_undoes_a_merge(scene):
    cube, result = scene
    split = split_cluster(merge_clusters(result, [2, 3]), cube, 2)
    assert adjusted_rand_score(split.labels.ravel(), result.labels.ravel()) == 1
    assert ((split.labels == 4) == (result.labels == 3)).all()
    assert_consistent(split, cube)


def test_brush_edits_add_and_erase_clusters(scene):
    cube, result = scene
    painted = result.labels.copy()
    painted[:3, :4], painted[5, 8], painted[painted == 4] = 6, 2, 0
    edited = relabel(result, cube, painted)
    painted[0, 0] = 0  # it has no spectrum
    assert (edited.labels == painted).all()
    assert edited.n_clusters == 6 and not edited.spectra[3:5].any()
    assert edited.confidence[5, 8] == 1 and not edited.confidence[painted == 0].any()
    assert_consistent(edited, cube)


def test_relabelling_nothing_keeps_the_spectra(scene):
    cube, result = scene
    same = relabel(result, cube, result.labels)
    assert np.abs(same.spectra - result.spectra).max() < 1e-3 * result.spectra.max()


def test_bad_edits_are_explained(scene):
    cube, result = scene
    for edit, message in [
        (lambda: merge_clusters(result, [2, 2]), "two different"),
        (lambda: merge_clusters(result, [0, 1]), "no cluster 0"),
        (lambda: rename_cluster(result, 1, " "), "empty"),
        (lambda: split_cluster(result, cube[..., :5], 1), "cube that was segmented"),
        (lambda: relabel(result, cube, 0 * result.labels), "erased"),
        (lambda: relabel(result, cube, 1000 * result.labels), "next free number is 5"),
    ]:
        with pytest.raises(InputError, match=message):
            edit()


def test_arguments_of_the_wrong_kind_are_explained():
    cube = np.random.default_rng(0).random((4, 5, 6))
    result = segment(cube, 2, "kmeans")
    with pytest.raises(InputError, match="at least two"):
        merge_clusters(result, 2)
    with pytest.raises(InputError, match="must be a Segmentation"):
        merge_clusters(result.labels, [1, 2])
    with pytest.raises(InputError, match="must be a Segmentation"):
        relabel(cube, result, result.labels)


@pytest.mark.parametrize("how", ["together", "applied"])
@pytest.mark.parametrize("transform", ["none", "sqrt"])
def test_a_section_with_its_own_list_of_peaks_can_be_edited_and_exported(how, transform, tmp_path):
    anndata = pytest.importorskip("anndata")
    cubes = []
    for lacking in 0, 4:
        array = np.delete(stripes([0, 1, 2, 3], lacking)[0].to_array(), lacking, axis=-1)
        axis = np.delete(AXIS, lacking) * (1 + lacking * 5e-6)
        cubes.append(onmf.Cube.from_array(array, axis=axis, axis_kind="m/z"))
    recipe = onmf.Recipe(transform=transform)
    result = onmf.segment_together(cubes, 3, recipe=recipe)[1]
    if how == "applied":
        result = onmf.apply_result(onmf.segment(cubes[0], 3, recipe=recipe), cubes[1])
    edited = onmf.split_cluster(result, cubes[1], 1)
    assert onmf.compare(edited, stripes([0, 1, 2, 3])[1]).scores["ari"] > 0.95
    edited = onmf.relabel(edited, cubes[1], edited.labels)
    onmf.export(edited, tmp_path / "pixels.h5ad", data=cubes[1])
    X = anndata.read_h5ad(tmp_path / "pixels.h5ad").X
    assert X.shape[1] == len(AXIS) - 2
    means = X[edited.labels.ravel() == 4].mean(axis=0)
    np.testing.assert_allclose(means, edited.mean_spectra[3], rtol=1e-4)
