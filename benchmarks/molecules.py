"""Isotopes and candidate names on simulated spectra, and the cost of co-localisation.

python -m benchmarks.molecules [isotopes] [fdr] [colocalize]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import napari_onmf as onmf
from benchmarks.simulated_envelopes import grouping_counts, simulate_envelopes
from benchmarks.speed.measure import show, timed
from napari_onmf.segmentation.cache import clear_cache

SEEDS = range(2000, 2004)  # the rules were developed on seeds below 2000
CONDITIONS: dict[str, dict] = {
    "1 ppm, resolution 100,000": {},
    "3 ppm": {"error_ppm": 3},
    "600 molecules": {"n_molecules": 600},
    "a sixth of the counts": {"counts": 10},
    "weak values dropped": {"threshold": 15},
    "10 ppm, resolution 20,000": {"error_ppm": 10, "resolution": 20_000, "n_molecules": 80},
    "profile, resolution 10,000": {"profile": True, "resolution": 10_000, "n_molecules": 50},
    "100 ppm": {"error_ppm": 100, "resolution": 5000, "n_molecules": 80},
}


def isotopes() -> None:
    print("| Simulated spectra | Isotope peaks | Precision | Recall |\n|---|---|---|---|")
    for name, options in CONDITIONS.items():
        right, claimed, true = sum(grouping_counts(simulate_envelopes(s, **options)) for s in SEEDS)
        precision = f"{right / claimed:.3f}" if claimed else "none grouped"
        print(f"| {name} | {true} | {precision} | {right / true:.3f} |", flush=True)


def fdr() -> None:
    """Peptides and random masses are not in the library, so each name for one is chance."""
    for tolerance in (3, 10):
        estimated = wrong = named = first = lipids = 0
        for seed in SEEDS:
            truth = simulate_envelopes(seed, 300)
            best = onmf.annotate(truth.cube, tolerance_ppm=tolerance).query("rank == 1")
            formulas = np.array(truth.formulas)[best["channel"]]
            estimated += best.attrs["fdr"] * len(best)
            wrong, named = wrong + (formulas == "").sum(), named + len(best)
            first, lipids = (
                first + (formulas == best["formula"]).sum(),
                lipids + (formulas != "").sum(),
            )
        print(
            f"{tolerance} ppm: of {named} named peaks, {wrong / named:.1%} are no lipid and decoys "
            f"estimate {estimated / named:.1%}; the first formula is right for {first / lipids:.1%}"
        )


def colocalize() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder, "cube.npy"), np.random.default_rng(0)
        np.save(path, rng.random((80, 80, 20_000), np.float32))
        cube = onmf.read_cube(path)

        def run() -> None:
            clear_cache()
            onmf.colocalize(cube, 1234)

        def with_numpy() -> None:
            spectra = np.load(path).reshape(-1, 20_000)
            spectra /= spectra.sum(axis=1, keepdims=True)
            spectra -= spectra.mean(axis=0)
            spectra[:, 1234] @ spectra / np.linalg.norm(spectra, axis=0)

        ours, theirs = timed(run, 3)[0], timed(with_numpy, 3)[0]
        print(f"colocalize: {ours:.2f} s, {ours / theirs:.2f} times NumPy on the loaded cube")
        read, rows = cube.source.read, []
        cube.source.read = lambda start, stop: rows.append(stop - start) or read(start, stop)
        run()
        show("passes", sum(rows) / cube.n_pixels, "6,400 pixels, 20,000 channels", at_most=2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parts = {part.__name__: part for part in (isotopes, fdr, colocalize)}
    for name in sys.argv[1:] or parts:
        parts[name]()
