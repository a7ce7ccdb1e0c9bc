"""Forty sections of 20,000 x 2,000 through the command, beside four. It needs 7 GB of free disk.

python -m benchmarks.groups.scale [--cluster]
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import napari_onmf as onmf
from benchmarks.speed.measure import ari, show
from napari_onmf.simulation.studies import Tissue, region_map

SHAPE, N_IONS, N_REGIONS, POOL = (125, 160), 2000, 6, 1500


def write_sections(folder: Path, count: int) -> list[np.ndarray]:
    """Write ENVI files with their own gains. For speed, pixels are drawn from a pool of spectra."""
    rng, truths = np.random.default_rng(0), []
    tissue = Tissue.draw(rng, N_REGIONS, N_IONS, contrast=0.15)
    pool = tissue.measure(np.indices((N_REGIONS, POOL))[0] + 1, 1, rng).to_array()
    header = "ENVI\nlines = {}\nsamples = {}\nbands = {}\ndata type = 4\ninterleave = bip\n"
    for number in range(count):
        truths.append(region_map(SHAPE, rng.dirichlet(np.full(N_REGIONS, 2)), rng))
        gained = pool * rng.lognormal(0, 0.3, N_IONS).astype(np.float32)
        gained[truths[-1] - 1, rng.integers(POOL, size=SHAPE)].tofile(folder / f"{number}.img")
        (folder / f"{number}.hdr").write_text(header.format(*SHAPE, N_IONS))
    return truths


def run(folder: Path, count: int, *options: str) -> tuple[float, float, np.ndarray]:
    """Return the command's seconds, its peak resident memory in GB, and all labels."""
    rows = (f"{number}.hdr,{'ab'[number % 2]}\n" for number in range(count))
    (folder / "sheet.csv").write_text("file,group\n" + "".join(rows))
    command = [sys.executable, "-m", "napari_onmf.cli", "study", "sheet.csv", "-k", str(N_REGIONS)]
    started, peak = time.perf_counter(), 0
    child = psutil.Popen([*command, "-o", "out", "--overwrite", "-q", *options], cwd=folder)
    while child.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, child.memory_info().rss)
        time.sleep(0.02)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    seconds = time.perf_counter() - started
    labels = [onmf.load_result(folder / f"out/sections/{n}.onmf").labels for n in range(count)]
    return seconds, peak / 1e9, np.concatenate(labels)


def main(on_cluster: bool) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        truth = np.concatenate(write_sections(folder, 40))
        few = min(run(folder, 4)[0] for _ in range(2))  # the first may compile
        seconds, peak, labels = run(folder, 40)
        show("forty sections: peak memory in GB", peak, f"ARI {ari(labels, truth):.3f}", at_most=2)
        show("time of forty over four", seconds / few, f"{seconds:.0f} s, {few:.1f} s", at_most=12)
        if on_cluster:
            from distributed import LocalCluster

            options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
            with LocalCluster(**options) as cluster:
                seconds, _, remote = run(folder, 40, "--scheduler", cluster.scheduler_address)
            same = np.mean(remote == labels)
            show("share of labels that a cluster repeats", same, f"{seconds:.0f} s", at_least=1)


if __name__ == "__main__":
    main("--cluster" in sys.argv)
