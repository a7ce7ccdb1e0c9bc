import numpy as np
import pytest

from napari_onmf import read_cube
from napari_onmf.segmentation.tissue import detect_tissue
from napari_onmf.simulation.section import simulate_section


def on_a_slide(brightness, margin=4):
    section = simulate_section((48, 60), 120)
    cube = np.pad(section.cube.to_array(), ((margin, margin), (margin, margin), (0, 0)))
    tissue = np.pad(section.truth > 0, margin)
    rng = np.random.default_rng(0)
    matrix = rng.dirichlet(np.full(120, 0.3)) * cube[tissue].sum(axis=1).mean() * brightness
    cube[~tissue] = rng.poisson(matrix, (np.count_nonzero(~tissue), 120))
    return cube, tissue


@pytest.mark.parametrize("brightness", [0.05, 1, 10])
def test_finds_tissue_on_a_darker_or_brighter_slide(brightness):
    cube, tissue = on_a_slide(brightness)
    assert np.mean(detect_tissue(cube) == tissue) > 0.98


def test_planes_of_a_stack_have_their_own_outlines():
    cube, tissue = on_a_slide(1)
    found = detect_tissue(1e-9 * np.stack([cube, cube[::-1]]))
    assert np.mean(found == np.stack([tissue, tissue[::-1]])) > 0.98


@pytest.mark.parametrize("noise", [0.1, 1])
def test_keeps_a_section_that_is_all_tissue(noise):
    cube = simulate_section((48, 60), 120, noise=noise).cube
    assert (detect_tissue(cube) == cube.mask).all()
    middle = cube.to_array()[8:-8, 12:-12]
    assert (detect_tissue(middle) == middle.any(axis=-1)).all()


@pytest.mark.parametrize("shape", [(1, 1, 3), (2, 9, 3), (9, 9, 3)])
def test_keeps_a_constant_cube(shape):
    assert detect_tissue(np.ones(shape)).all()


def test_bladder(bladder):
    found, truth = detect_tissue(bladder["cube"]), bladder["truth"]
    assert found[truth > 1].mean() > 0.99
    assert found[truth == 1].mean() < 0.1


def test_varied_tissue_on_even_glass(real_data):
    cube = read_cube(real_data / "tissue" / "prostate" / "prostate_C1SB1.npz")
    found = detect_tissue(cube)
    assert found[50:110, 100:170].mean() > 0.9
    assert not found[-25:, -25:].any() and not found[-15:, :15].any()
