"""Make the pictures in docs/images from the simulated sample. It needs a display, or xvfb-run."""

from pathlib import Path
from typing import Any

import napari
import numpy as np
from demo_viewer import PLUGIN, open_sample, press_run, settle
from napari.settings import get_settings
from PIL import Image
from scipy import ndimage

import napari_onmf as onmf

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "images"
LEFT_DOCKS = 330  # pixels of the window that show napari's own controls
HOST = "mucosa"


def save(viewer: napari.Viewer, bench: Any, name: str, whole: bool = False) -> None:
    settle(bench)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    if not whole:
        picture = picture.crop((LEFT_DOCKS, 20, picture.width, picture.height - 24))
    small = picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(FOLDER / f"{name}.png", optimize=True)


def start_again(viewer: napari.Viewer, bench: Any) -> Any:
    """Open the sample in a new study, and return the Segment page."""
    onmf.add_to_viewer(viewer, onmf.Study())
    viewer.open_sample(PLUGIN, "simulated")
    settle(bench)
    return bench.turn_to("Segment")


def stroke_in(inside: np.ndarray) -> np.ndarray:
    """Return points that run from the deepest pixel of a class, and stay well within it."""
    depth = ndimage.distance_transform_edt(np.pad(inside, 1))
    points = [np.array(np.unravel_index(depth.argmax(), depth.shape))]
    for _ in range(14):
        steps = points[-1] + [[-1, 1], [0, 1], [1, 1]]
        if (depths := depth[*steps.T]).max() < 2:
            break
        points.append(steps[depths.argmax()])
    return np.array(points) - 1


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    get_settings(path=None)  # napari's defaults, whatever the user has set
    viewer, bench = open_sample()
    session, study = bench.session, onmf.get_study(viewer)
    save(viewer, bench, "open")
    press_run(bench)
    save(viewer, bench, "segment")

    bench.turn_to("Stain").register_button.native.click()
    save(viewer, bench, "stain")

    score = bench.turn_to("Score")
    score.disagreement.value = True
    save(viewer, bench, "score")

    classes = score.comparison.class_names
    regions = {classes[known]: found for found, known in score.comparison.matching.items()}
    study.rename(regions["tumour"], "tumour")
    bench.turn_to("Ions")
    settle(bench)
    bench.regions.table.cellClicked.emit(regions["tumour"] - 1, 3)
    save(viewer, bench, "markers")

    for name, number in regions.items():
        study.rename(number, name)
    bench.turn_to("Segment")
    session.show("Regions", selected=(), disagreement=False, ions=())
    save(viewer, bench, "napari-onmf", whole=True)

    cube, figure = study[0].cube, FOLDER / "figure.png"
    onmf.save_figure(figure, study.result(), cube, "overview", stain=study[0].stain, dpi=130)
    Image.open(figure).convert("RGB").quantize(256).save(figure, optimize=True)

    turned = cube.to_array().transpose(1, 0, 2)[:96]
    second = onmf.Cube.from_array(
        turned, axis=cube.axis, axis_kind="m/z", pixel_size=cube.pixel_size
    )
    onmf.add_to_viewer(viewer, second, name="a turned copy")
    press_run(bench)
    save(viewer, bench, "sections")

    start_again(viewer, bench).tree_button.native.click()
    settle(bench)
    session.study.cut_tree(6)
    bench.say("")
    save(viewer, bench, "tree")

    # The tumour is merged with a neighbour, so that a stroke has something to find.
    start_again(viewer, bench)
    press_run(bench)
    settle(bench)
    study, truth = session.study, session.require_section().truth
    matching = onmf.compare(study.result(), truth).matching
    regions = {truth.names[known]: found for found, known in matching.items()}
    for name, number in regions.items():
        study.rename(number, name)
    study.rename(regions["tumour"], HOST)
    study.merge([regions["tumour"], regions[HOST]])
    study.lock_regions(1 if study.result().names[0] != HOST else 2)
    settle(bench)
    bench.regions.strokes.take_brush(study.add_region("tumour"))
    for point in stroke_in(truth.labels == matching[regions["tumour"]]):
        viewer.layers.selection.active.paint(point, session.display.brush)
    save(viewer, bench, "strokes")
    viewer.close()


if __name__ == "__main__":
    main()
