"""A simulated cube of the size in Fernsel's paper: 8,725 x 20,000 in float32, with K = 6."""

import time
from functools import cache, partial

import numpy as np
from sklearn.cluster import KMeans

import napari_onmf as onmf
from benchmarks.peers import blur_k_means, normalised
from benchmarks.plain_ipalm import plain_ipalm
from benchmarks.speed.measure import ari, first_run, peak_bytes, show, timed
from napari_onmf.core.threads import single_threaded_blas
from napari_onmf.methods.registry import METHODS
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.simulation.section import SimulatedSection

K = 6
ALSO_EXACT = ("auto", "ipalm", "kmeans")  # the others would take half an hour together


@cache
def section() -> SimulatedSection:
    small = onmf.simulate_section((30, 30), 1000).cube
    for method in "auto", "ipalm":  # compiles the kernels
        onmf.segment(small, K, method, max_iter=2)
    return onmf.simulate_section((106, 132), 20_000, n_pixels=8725)


@cache
def time_k_means() -> tuple[float, KMeans]:
    """Return the time and the fit of the median of five seeds."""
    shares = normalised(section().cube.source.in_memory())
    fits = [timed(partial(KMeans(K, n_init=1, random_state=seed).fit, shares)) for seed in range(5)]
    return sorted(fits, key=lambda pair: pair[0])[2]


def default_method() -> None:
    cube, truth = section().cube, section().truth
    table = cube.source.in_memory()
    k_means, fit = time_k_means()
    peer = f"KMeans {k_means:.2f} s (median of 5 seeds, {fit.n_iter_} iterations)"

    seconds, result = timed(partial(first_run, cube, K), 5)
    show("first run / KMeans", seconds / k_means, f"{seconds:.2f} s; {peer}", at_most=0.15)
    ours = ari(result.labels, truth)
    blurred = ari(cube.to_image(blur_k_means(table, cube.mask, K, 0) + 1), truth)
    plain = ari(cube.to_image(fit.labels_ + 1), truth)
    detail = f"{ours:.3f} and {blurred:.3f}; KMeans {plain:.3f}"
    show("ARI less that of PCA + blur + k-means", ours - blurred, detail, at_least=0)

    for name, values in ("n_clusters", [4, 5, 7, 8, 9]), ("smoothing", [0.5, 0.7, 1.5, 2, 3]):
        runs = ({"n_clusters": K, name: value} for value in values)
        seconds = np.median([timed(partial(onmf.segment, cube, **run))[0] for run in runs])
        show(
            f"second run, other {name} / KMeans", seconds / k_means, f"{seconds:.3f} s", at_most=0.1
        )

    peak = peak_bytes(partial(first_run, cube, K))
    detail = f"{peak / 1e6:.0f} MB beside {table.nbytes / 1e6:.0f} MB"
    show("peak memory / pixel matrix", peak / table.nbytes, detail, at_most=0.25)


def products() -> None:
    cube, rng = section().cube, np.random.default_rng(0)
    table, pixels = cube.source.in_memory(), select_pixels(cube)
    X = pixels.matrix(pixels.row_scale)
    U, V = rng.random((len(table), K), np.float32), rng.random((K, table.shape[1]), np.float32)
    read = timed(lambda: table @ V[0], 21)[0]
    for name, product in ("X @ V.T", lambda: X.dot(V.T)), ("U.T @ X", lambda: X.tdot(U)):
        with single_threaded_blas():
            seconds = timed(product, 21)[0]
        detail = f"{seconds:.3f} s; a matrix-vector product in BLAS {read:.3f} s"
        show(f"{name} / a read of X", seconds / read, detail, at_most=2)


def ipalm() -> None:
    cube, truth = section().cube, section().truth
    run = {"n_clusters": K, "method": "ipalm", "max_iter": 300, "tol": 0}
    seconds, default = timed(partial(first_run, cube, **run), 3)
    from_svd, result = timed(partial(first_run, cube, **run, init="svd"), 3)
    weights = [result.parameters[name] for name in ("sigma1", "sigma2", "tau")]
    shares = normalised(cube.source.in_memory())
    plain, (U, _) = timed(partial(plain_ipalm, shares, cube.mask, K, *weights, 300))
    detail = f"{seconds:.2f} s, ARI {ari(default.labels, truth):.3f}; plain NumPy {plain:.1f} s"
    show("a first run of 300 iPALM iterations, times faster", plain / seconds, detail, at_least=30)
    show("the same from the SVD start", plain / from_svd, f"{from_svd:.2f} s", at_least=30)
    ours, theirs = ari(result.labels, truth), ari(cube.to_image(U.argmax(axis=1) + 1), truth)
    show("its difference in ARI", abs(ours - theirs), f"{ours:.3f} and {theirs:.3f}", at_most=0.02)


def every_method() -> None:
    cube, truth, unit = section().cube, section().truth, None
    print("| Method | CPU time, beside `auto` | Rounds | ARI | Agreement with `exact=True` |")
    print("|---|---|---|---|---|")
    for name in METHODS:
        started = time.process_time()
        result = first_run(cube, K, name)
        seconds = time.process_time() - started
        unit, agreement = unit or seconds, ""
        if name in ALSO_EXACT:
            agreement = f"{ari(result.labels, first_run(cube, K, name, exact=True).labels):.2f}"
        figures = f"{seconds / unit:.1f} | {result.parameters['n_iter']:,}"
        print(
            f"| `{name}` | {figures} | {ari(result.labels, truth):.2f} | {agreement} |", flush=True
        )
