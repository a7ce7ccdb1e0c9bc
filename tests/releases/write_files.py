"""Write what a user of a release would have saved, from simulated data.

Run it with that release installed: ``python write_files.py FOLDER``. Then copy the folder to
``tests/releases``, under the release's name. It uses only what the first release had, or asks.
"""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

import napari_onmf as onmf
from napari_onmf.io.settings import save_settings


def write_cube(path, seed):
    """Three bands of tissue, each with its own heights of six profile peaks."""
    rng, mz = np.random.default_rng(seed), np.linspace(600, 606, 72)
    truth = np.repeat(np.roll([0, 1, 2], seed), [8, 6, 4])[None].repeat(14, axis=0)
    peaks = np.exp(-(((mz - 600.5 - np.arange(6)[:, None]) / 0.15) ** 2))
    spectra = 2 + (20 + 100 * np.eye(3).repeat(2, axis=1)) @ peaks
    np.savez_compressed(path, cube=rng.poisson(spectra[truth]).astype(np.uint16), mz=mz)
    return truth + 1


def write_results(folder):
    cube = onmf.read_cube(folder / "a.npz")
    onmf.rename_cluster(onmf.segment(cube, 3), 1, "müscle").save(folder / "default.onmf")
    recipe = onmf.Recipe(baseline="tophat", reduction="peaks", transform="sqrt")
    settings = {"n_clusters": 3, "method": "kmeans", "recipe": recipe}
    save_settings(folder / "settings.json", settings)
    onmf.segment(cube, **settings).save(folder / "peaks.onmf")


def write_studies(folder, truth):
    picture = np.kron(truth * 60, np.ones((2, 2))).astype(np.uint8)
    Image.fromarray(np.dstack([picture, 255 - picture, picture])).save(folder / "stain.png")
    write_cube(folder / "b.npz", 1)
    study = onmf.Study()
    for name, group in ("a", "control"), ("b", "treated"):
        study.add_section(folder / f"{name}.npz")
        study.assign(name, group=group, batch="Monday", subject=f"mouse {name}")
    study.set_stain(folder / "stain.png", "a")
    study.align_landmarks([[0, 0], [20, 0], [0, 30]], [[0, 0], [10, 0], [0, 15]], "a")
    study.set_truth(truth, "a")
    study.set_mask(np.indices(truth.shape)[0] > 0, "b")
    study.grow_tree(4)
    study.rename(1, "müscle", "a")
    strokes = np.zeros_like(truth)
    strokes[5, 2], strokes[5, 10], strokes[5, 16] = 1, 2, 3
    study.set_hints(strokes, "a")
    study.segment(3)
    study.add_region("necrosis", "a")
    study.save(folder / "work.onmf-study")


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    target.mkdir(parents=True)
    classes = write_cube(target / "a.npz", 0)
    write_results(target)
    if hasattr(onmf, "Study"):
        write_studies(target, classes)
