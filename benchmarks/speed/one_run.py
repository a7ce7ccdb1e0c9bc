"""Go from a file to labels once, in a process of its own, and print what that took as JSON.

The clock starts after the imports, for us and for the peer alike.
"""

import json
import os
import resource
import sys
import time
import warnings
from pathlib import Path

import numpy as np

N_CLUSTERS = 6
PEER_PPM, PEER_COMPONENTS, PEER_RAREST = 10, 20, 0.03


def labels(path: Path) -> dict[str, float]:
    from napari_onmf import segment

    started = time.perf_counter()
    result = segment(path, N_CLUSTERS)
    seconds = time.perf_counter() - started
    np.save(path.with_name("labels.npy"), result.labels)
    return {"seconds": seconds, "channels": len(result.axis)}


def followers(path: Path) -> dict[str, float]:
    """Time the segmentation of a file that is open, and what follows it."""
    from benchmarks.speed.measure import first_run, timed
    from napari_onmf import find_markers, read_cube, write_report

    cube = read_cube(path)
    first_run(cube, N_CLUSTERS)  # so that neither the ions nor loading the kernels is timed
    os.environ["ONMF_CACHE_GB"] = "0"  # the timed run finds its own principal components
    seconds, result = timed(lambda: first_run(cube, N_CLUSTERS))
    return {
        "segmentation": seconds,
        "markers": timed(lambda: find_markers(cube, result, fold_isotopes=True))[0],
        "report": timed(lambda: write_report(path.with_suffix(".html"), result, cube))[0],
    }


def peer(path: Path) -> dict[str, float]:
    """Use pyimzML, sparse bins without the rare ones, TruncatedSVD and KMeans."""
    from pyimzml.ImzMLParser import ImzMLParser
    from scipy import sparse
    from sklearn.cluster import KMeans
    from sklearn.decomposition import TruncatedSVD

    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"), ImzMLParser(str(path)) as parser:
        lengths = parser.mzLengths
        pointers = np.cumsum([0, *lengths], dtype=np.int32)
        bins, shares = np.empty(pointers[-1], np.int32), np.empty(pointers[-1], np.float32)
        for index in range(len(lengths)):
            (mz, values), own = parser.getspectrum(index), slice(*pointers[index : index + 2])
            bins[own], shares[own] = np.log(mz) * (1e6 / PEER_PPM), values / values.sum()
    bins -= bins.min()
    counts = np.zeros(bins.max() + 1, int)
    for part in np.array_split(bins, 100):  # bincount copies what it counts
        counts += np.bincount(part, minlength=len(counts))
    table = sparse.csr_array((shares, bins, pointers))
    table = table[:, np.flatnonzero(counts >= PEER_RAREST * len(lengths))]
    scores = TruncatedSVD(PEER_COMPONENTS, random_state=0).fit_transform(table)
    found = KMeans(N_CLUSTERS, random_state=0).fit_predict(scores) + 1
    seconds = time.perf_counter() - started
    np.save(path.with_name("labels.npy"), found)
    return {"seconds": seconds, "channels": table.shape[1]}


def peak_bytes() -> int:
    """Return the most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage counts the parent's peak too
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    job = {"labels": labels, "followers": followers, "peer": peer}[sys.argv[1]]
    print(json.dumps(job(Path(sys.argv[2])) | {"bytes": peak_bytes(), "cpu": time.process_time()}))
