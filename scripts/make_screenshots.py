"""Make the pictures in docs/images from the simulated sample. It needs a display, or xvfb-run."""

from pathlib import Path
from typing import Any

import napari
from demo_viewer import PLUGIN, open_demo, settle
from napari.settings import get_settings
from PIL import Image

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "images"
LEFT_DOCKS = 330  # pixels of the window that show napari's own controls


def save(viewer: napari.Viewer, name: str, whole: bool = False) -> None:
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    if not whole:
        picture = picture.crop((LEFT_DOCKS, 20, picture.width, picture.height - 24))
    small = picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(FOLDER / f"{name}.png", optimize=True)


def switch_to(viewer: napari.Viewer, name: str) -> Any:
    viewer.window.remove_dock_widget("all")
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, name)[1]
    settle(widget)
    return widget


def click(widget: Any, button: Any) -> None:
    button.native.click()
    settle(widget)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    get_settings(path=None)  # napari's defaults, whatever the user has set
    viewer, segment, truth = open_demo()
    settle(segment, truth)
    clusters, stain = segment.output.layer, viewer.layers["simulated stain"]
    save(viewer, "napari-onmf", whole=True)
    click(segment, segment.cluster_count.button)
    viewer.window.remove_dock_widget(truth.native)
    settle(segment)
    save(viewer, "segment")
    segment.cluster_count.hide_candidate()

    histology = switch_to(viewer, "Histology")
    click(histology, histology.align_button)
    histology.overlay.view.value = "checkerboard"
    settle(histology)
    save(viewer, "histology")
    histology.overlay.view.value = "filled"
    stain.visible = False

    truth = switch_to(viewer, "Ground truth")
    truth.details.open()
    click(truth, truth.disagreement_button)
    save(viewer, "ground-truth")
    viewer.layers.remove("disagreement")

    tumour = next(k for k, name in truth.comparison.class_names.items() if name == "tumour")
    cluster = next(k for k, known in truth.comparison.matching.items() if known == tumour)
    spectra = switch_to(viewer, "Spectra and markers")
    spectra.cluster.value = cluster
    spectra.marker_table.selectRow(0)
    spectra.marker_table.cellClicked.emit(0, 0)
    settle(spectra)
    save(viewer, "markers")
    viewer.layers.pop()

    refine = switch_to(viewer, "Refine")
    refine.table.selectRow(cluster - 1)
    refine.new_name.value = "tumour"
    click(refine, refine.rename_button)
    viewer.window.add_plugin_dock_widget(PLUGIN, "Save and export")
    viewer.layers.selection.active = clusters
    settle(refine)
    save(viewer, "refine")
    viewer.close()


if __name__ == "__main__":
    main()
