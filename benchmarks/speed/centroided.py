"""A simulated centroided file of 20,000 spectra with 2,000 peaks each, from its path to labels."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
from pyimzml.ImzMLParser import ImzMLParser
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.decomposition import TruncatedSVD

import napari_onmf as onmf
from benchmarks.centroided_files import cropped, simulate_ions, write_peaks
from benchmarks.speed.measure import ari, first_run, show, timed
from napari_onmf.segmentation.cache import clear_cache
from napari_onmf.simulation.peaks import centroided, drift_course

N_CLUSTERS, PEER_PPM, PEER_COMPONENTS = 6, 10, 20


def write(path: Path, n_pixels: int, n_ions: int, strays: int) -> np.ndarray:
    """Write a file that has both faults, and return its truth."""
    rng = np.random.default_rng(0)
    ions = simulate_ions(rng, n_pixels, n_ions)
    drift = 5 * drift_course("wavy", n_pixels, rng)[:, None]
    peaks = centroided(ions.table, ions.masses, rng, drift=drift, strays=strays)
    write_peaks(path, peaks, ions.truth > 0)
    return cropped(ions.truth, ions.truth)


def peer(path: Path) -> np.ndarray:
    """Return the label of each spectrum from pyimzML, sparse bins, TruncatedSVD and KMeans."""
    with warnings.catch_warnings(action="ignore"), ImzMLParser(str(path)) as parser:
        spectra = [parser.getspectrum(index) for index in range(len(parser.coordinates))]
    bins = np.concatenate([(np.log(mz) * 1e6 / PEER_PPM).astype(np.int32) for mz, _ in spectra])
    values = np.concatenate([values / values.sum() for _, values in spectra])
    pointers = np.cumsum([0, *(len(mz) for mz, _ in spectra)], dtype=np.int32)
    table = sparse.csr_array((values, bins - bins.min(), pointers))
    scores = TruncatedSVD(PEER_COMPONENTS, random_state=0).fit_transform(table)
    return KMeans(N_CLUSTERS, random_state=0).fit_predict(scores) + 1


def compare(path: Path, truth: np.ndarray) -> None:
    ours, result = timed(lambda: first_run(path, N_CLUSTERS), 3)
    theirs, labels = timed(lambda: peer(path))
    peer_labels = np.zeros_like(truth)
    peer_labels[truth > 0] = labels
    detail = (
        f"{ours:.1f} s (ARI {ari(result.labels, truth):.3f}, {len(result.axis):,} channels) "
        f"against {theirs:.1f} s (ARI {ari(peer_labels, truth):.3f})"
    )
    show("centroided file to labels, over the peer", ours / theirs, detail, at_most=0.5)
    followers = {
        "ipalm": lambda: onmf.segment(path, N_CLUSTERS, "ipalm"),
        "markers": lambda: onmf.find_markers(path, result),
        "report": lambda: onmf.write_report(path.with_suffix(".html"), result, path),
    }
    for name, work in followers.items():
        clear_cache()
        seconds = timed(work)[0]
        show(f"{name} from the path, over that run", seconds / ours, f"{seconds:.1f} s", at_most=3)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.imzML"), Path(folder, "large.imzML")
        write(small, 500, 100, 50)
        for method in "auto", "ipalm":  # so that compiling is not timed
            onmf.write_report(Path(folder, "small.html"), onmf.segment(small, 3, method), small)
        compare(large, write(large, 20_000, 2200, 200))
