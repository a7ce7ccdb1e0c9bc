"""Make the pictures in docs/images from the simulated sample. It needs a display, or xvfb-run."""

from pathlib import Path
from typing import Any

import napari
from demo_viewer import open_sample, press_run, settle
from napari.settings import get_settings
from PIL import Image

import napari_onmf as onmf

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "images"
LEFT_DOCKS = 330  # pixels of the window that show napari's own controls


def save(viewer: napari.Viewer, bench: Any, name: str, whole: bool = False) -> None:
    settle(bench)
    picture = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
    if not whole:
        picture = picture.crop((LEFT_DOCKS, 20, picture.width, picture.height - 24))
    small = picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    small.save(FOLDER / f"{name}.png", optimize=True)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    get_settings(path=None)  # napari's defaults, whatever the user has set
    viewer, bench = open_sample()
    session, study = bench.session, onmf.get_study(viewer)
    save(viewer, bench, "open")
    bench.turn_to("Segment").cluster_count.button.native.click()
    settle(bench)
    press_run(bench)
    save(viewer, bench, "segment")

    bench.turn_to("Stain").align_button.native.click()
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
    session.show("Regions", selected=(), disagreement=False, ions=(), normalized=False)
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
    viewer.close()


if __name__ == "__main__":
    main()
