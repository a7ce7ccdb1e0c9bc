import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score
from sklearn.utils.estimator_checks import check_estimator

from napari_onmf import ONMF, InputError
from napari_onmf.methods.registry import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

CANNOT_APPLY = {"check_clustering": "it fits negative values despite the positive_only tag"}

_rng = np.random.default_rng(0)
CLASSES = np.arange(120) % 3
X = _rng.poisson(20 * (_rng.random((3, 30)) ** 3)[CLASSES]).astype(float)


@pytest.mark.parametrize(
    "model", [ONMF(2, settings={"max_iter": 20}), ONMF(2, "kmeans")], ids=["sncp", "kmeans"]
)
def test_passes_check_estimator(model):
    results = check_estimator(model, expected_failed_checks=CANNOT_APPLY, on_skip=None)
    for result in results:
        if result["status"] == "xfail":
            assert "Negative values" in str(result["exception"])
    assert sum(result["status"] == "passed" for result in results) > 40


@pytest.mark.parametrize("method", METHODS)
def test_every_method_clusters_and_predicts(method):
    model = ONMF(3, method, random_state=0)
    labels = model.fit_predict(sparse.csc_matrix(X[:90] * 1e-9))
    assert adjusted_rand_score(CLASSES[:90], labels) == 1
    np.testing.assert_array_equal(model.predict(X[:90] * 1e-9), labels)
    np.testing.assert_array_equal(model.predict(X[90:] * 1e-9), labels[:30])
    assert model.components_.dtype == model.memberships_.dtype == np.float64
    error = np.linalg.norm(X[:90] * 1e-9 - model.memberships_ @ model.components_)
    assert model.reconstruction_err_ / error == pytest.approx(1)
    assert error < 0.5e-9 * np.linalg.norm(X[:90])


@pytest.mark.parametrize("method", [name for name in METHODS if name != "auto"])
def test_empty_rows_and_columns_are_harmless(method):
    padded = np.pad(X, (0, 2)).astype(np.float32)
    model = ONMF(3, method, settings={"max_iter": 15}, random_state=0).fit(padded)
    assert model.transform(padded).dtype == np.float32
    assert np.isfinite(model.transform(padded)).all()


def test_transform_is_non_negative_least_squares():
    model = ONMF(3, random_state=0).fit(X)
    expected = np.array([nnls(model.components_.T, row)[0] for row in X])
    np.testing.assert_allclose(model.transform(X), expected, atol=1e-8 * expected.max())


def test_kmeans_predicts_by_distance_where_only_brightness_differs():
    rows = np.repeat([[1.0, 1.0], [5.0, 5.0]], 10, axis=0) + 0.2 * X[:20, :2] / X.max()
    model = ONMF(2, "kmeans", random_state=0).fit(rows)
    assert model.predict([[1.5, 1.0], [4.0, 6.0]]).tolist() == model.labels_[[0, -1]].tolist()
    assert model.labels_[0] != model.labels_[-1]


def test_warns_when_it_stops_early():
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        ONMF(3, settings={"max_iter": 2}).fit(X)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ONMF(3, "ward"), "no method"),
        (ONMF(3, settings={"speed": 1}), "no setting"),
        (ONMF(0), "n_clusters"),
        (ONMF(500), "too few"),
    ],
)
def test_bad_settings_are_explained(model, message):
    with pytest.raises(InputError, match=message):
        model.fit(X)
