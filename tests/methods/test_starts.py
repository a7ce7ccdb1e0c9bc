import numpy as np

from benchmarks.plain_ipalm import svd_start
from napari_onmf.methods.auto.readings import find_regions
from napari_onmf.methods.starts import start


def test_the_svd_start_is_plain_nndsvd(make_problem):
    for seed in range(3):
        problem = make_problem(seed)
        for ours, plain in zip(
            start(problem, "svd"), svd_start(problem.X.to_array(), 3), strict=True
        ):
            np.testing.assert_allclose(ours, plain, atol=1e-6)


def test_the_auto_start_is_the_best_fit_to_the_regions_of_auto(make_problem):
    problem, labels = make_problem(smoothing=1), find_regions(make_problem(smoothing=1)).labels
    U, V = start(problem, "auto")
    means = np.array([problem.X.to_array()[labels == k].mean(axis=0) for k in range(3)])
    np.testing.assert_array_equal(U > 0, np.eye(3, dtype=bool)[labels])
    np.testing.assert_allclose(U @ V, means[labels])
