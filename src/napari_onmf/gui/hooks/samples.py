"""The entries of File > Open Sample."""

import napari_onmf as onmf
from napari_onmf.core.annotation import Annotation
from napari_onmf.core.stains.stain import Stain
from napari_onmf.gui.canvas import layers
from napari_onmf.gui.hooks.opening import Opened, present
from napari_onmf.gui.worker import run_modally
from napari_onmf.simulation.faults import MILD_FAULTS
from napari_onmf.simulation.section import SimulatedSection


def simulated() -> list[layers.LayerData]:
    """Return a simulated section with its stain, and its truth."""
    return present(lambda: run_modally("Simulating a section", _simulate))


def raman() -> list[layers.LayerData]:
    """Return a simulated raw Raman map, and its truth."""
    return present(lambda: run_modally("Simulating a Raman map", _simulate_raman))


def tumour() -> list[layers.LayerData]:
    """Return a real tumour with its stain, downloading them the first time."""
    return present(lambda: run_modally("Fetching the tumour", _fetch_tumour))


def _simulate() -> Opened:
    section = onmf.simulate_section(noise=2.0, **MILD_FAULTS)  # as noisy as a poor measurement
    cube = section.cube
    return Opened(
        [
            layers.cube_layer(cube),
            layers.stain_layer(Stain([section.stain]), "simulated stain", cube.geometry),
            _truth_layer(section),
        ]
    )


def _simulate_raman() -> Opened:
    section = onmf.simulate_raman(fluorescence=20)  # too strong to segment without a baseline
    return Opened([layers.cube_layer(section.cube), _truth_layer(section)])


def _truth_layer(section: SimulatedSection) -> layers.LayerData:
    truth = Annotation(section.truth, dict(enumerate(section.class_names, 1)))
    return layers.truth_layer(truth, section.cube.geometry, "simulated truth", visible=False)


def _fetch_tumour() -> Opened:
    from napari_onmf.io.download import fetch_tumour

    files = fetch_tumour()
    cube, stain = onmf.read_cube(files.spectra), onmf.read_stain(files.stain)
    described = [
        layers.cube_layer(cube, "tumour"),
        layers.stain_layer(stain, "tumour HER2 stain", cube.geometry),
    ]
    return Opened(described, [files.credit])
