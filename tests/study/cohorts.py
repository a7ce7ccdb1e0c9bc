"""Small simulated studies."""

import numpy as np
import tifffile

from napari_onmf.simulation.studies import Tissue, region_map

RAISED = [5, 17, 40]  # twofold in every region of the treated group


def cohort(seed=0, each=3, n_ions=60, shape=(24, 24)):
    """Return cubes, truths, groups and batches. Both groups were measured on two days."""
    rng = np.random.default_rng(seed)
    tissue = Tissue.draw(rng, 3, n_ions, contrast=0.5)
    days = rng.lognormal(0, 0.4, (2, n_ions))
    cubes, truths = [], []
    for number in range(2 * each):
        factors = days[number % 2] * rng.lognormal(0, 0.05, n_ions)
        factors[RAISED] *= 1 + (number >= each)
        truths.append(region_map(shape, rng.dirichlet([20, 12, 8]), rng))
        cubes.append(tissue.measure(truths[-1], factors, rng))
    groups = ["control"] * each + ["treated"] * each
    return cubes, truths, groups, [f"day {number % 2}" for number in range(2 * each)]


def write_study(folder, extra=""):
    """Write a cohort's files, with a mask and a stain for the first, and return its sheet."""
    cubes, _, groups, batches = cohort()
    tifffile.imwrite(folder / "mask.tif", np.uint8(np.indices((24, 24))[0] < 20))
    picture = np.random.default_rng(0).integers(256, size=(48, 48, 3), dtype=np.uint8)
    tifffile.imwrite(folder / "stain.tif", picture, photometric="rgb")
    lines = ["file,name,group,batch,subject,mask,stain\n"]
    for n, (cube, group, batch) in enumerate(zip(cubes, groups, batches, strict=True)):
        np.savez(folder / f"s{n}.npz", cube=cube.to_array(), mz=cube.axis)
        lines.append(f"s{n}.npz,,{group},{batch},m{n},{',' if n else 'mask.tif,stain.tif'}\n")
    (folder / "sheet.csv").write_text("".join(lines) + extra)
    return folder / "sheet.csv"


def microarray():
    """Return two rows of three round cores, of which B2 is lost, and their kinds of tissue."""
    rng = np.random.default_rng(0)
    rows, cols = np.indices((34, 50))
    truth = np.zeros((34, 50), int)
    for row, col, kind in (0, 0, 1), (0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 2):
        truth[np.hypot(rows - 7 - 16 * row, cols - 7 - 16 * col) <= 6] = kind
    truth[33, 24] = 1  # debris
    array = Tissue.draw(rng, 2, 60).measure(truth.clip(1), 1, rng).to_array()
    return array * (truth > 0)[..., None].astype(np.float32), truth
