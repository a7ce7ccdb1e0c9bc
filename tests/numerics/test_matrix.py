import numpy as np
import pytest
from scipy import sparse

from napari_onmf.core import source as sources
from napari_onmf.numerics.matrix import DenseMatrix, LowRankMatrix, SparseMatrix
from napari_onmf.numerics.streamed import BlockCleaning, StreamedMatrix
from napari_onmf.numerics.svd import sketch, truncated_svd

BACK_ENDS = ["dense", "wide", "column-major", "sparse", "low-rank", "streamed", "streamed sparse"]


@pytest.fixture(params=BACK_ENDS)
def pair(request, monkeypatch):
    """A matrix, and the same values in plain NumPy."""
    rng = np.random.default_rng(0)
    monkeypatch.setattr("napari_onmf.numerics.matrix._CHUNK_ROWS", 23)
    width = 1300 if request.param in ("wide", "column-major") else 40
    table = (rng.random((70, width)) * (rng.random((70, width)) < 0.5)).astype(np.float32)
    rows, scale = np.flatnonzero(rng.random(70) < 0.8), rng.uniform(0.5, 2, 70)
    scale = scale[rows]
    expected = table[rows] * scale[:, None]
    match request.param:
        case "dense" | "wide":
            return DenseMatrix(table, rows, scale), expected
        case "column-major":
            return DenseMatrix(np.asfortranarray(table), rows, scale), expected
        case "sparse":
            return SparseMatrix(sparse.csr_array(table), rows, scale), expected
        case "low-rank":
            left, right = rng.random((50, 4), np.float32), rng.random((4, width), np.float32)
            return LowRankMatrix(left, right), left.astype(float) @ right
    monkeypatch.setattr(sources, "BLOCK_BYTES", 4 * width * 25)
    stored = sparse.csr_array(table) if "sparse" in request.param else table
    return StreamedMatrix(sources.TableSource(stored), rows, scale), expected


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("k", [1, 5, 6, 20])
def test_products_agree_with_numpy(pair, k):
    X, expected = pair
    rng = np.random.default_rng(k)
    A, B = rng.normal(size=(X.shape[0], k)), rng.normal(size=(X.shape[1], k))
    close(X.dot(B), expected @ B)
    close(X.tdot(A), A.T @ expected)
    close(X.gram_dot(B), expected.T @ expected @ B)
    close(X.squared_error(A, B.T), np.sum((expected - A @ B.T) ** 2))
    assert X.dot(B).dtype == X.tdot(A).dtype == np.float32


def test_norms_and_blocks_agree_with_numpy(pair):
    X, expected = pair
    index, factors = np.array([30, 2, 2, 17]), np.linspace(1, 3, X.shape[0])
    close(X.squared_row_norms, (expected**2).sum(axis=1))
    close(X.mean_row, expected.mean(axis=0))
    close(X.rows(index).to_array(), expected[index])
    close(X.rows(index).dot(np.ones((X.shape[1], 1)))[:, 0], expected[index].sum(axis=1))
    close(X.columns(index).to_array(), expected[:, index])
    close(X.scale_rows(factors).to_array(), expected * factors[:, None])


def test_squared_steps_agree_with_numpy(pair):
    X, expected = pair
    pairs = np.random.default_rng(0).integers(X.shape[0], size=(2, 50))
    close(X.squared_steps(pairs), ((expected[pairs[0]] - expected[pairs[1]]) ** 2).mean(axis=0))


def test_the_square_root_agrees_with_numpy(pair):
    X, expected = pair
    if isinstance(X, LowRankMatrix):
        with pytest.raises(NotImplementedError):
            X.sqrt()
        return
    root, some = X.sqrt().scale_rows(np.full(X.shape[0], 2.0)), np.array([1, 4])
    close(root.dot(np.eye(X.shape[1])), 2 * np.sqrt(expected))
    close(root.tdot(np.ones((X.shape[0], 1)))[0], 2 * np.sqrt(expected).sum(axis=0))
    close(root.rows(some).columns(some).to_array(), 2 * np.sqrt(expected)[np.ix_(some, some)])


def test_streamed_blocks_are_shifted_and_clipped():
    table = np.arange(-6, 6, dtype=np.int16).reshape(4, 3)
    cleaning = BlockCleaning(shift=2.0, clip=True)
    X = StreamedMatrix(sources.TableSource(table), np.arange(4), 1.0, cleaning)
    np.testing.assert_array_equal(X.to_array(), np.maximum(table + 2, 0))


def test_a_long_sum_stays_accurate_in_float32():
    X = DenseMatrix(np.full((3_000_000, 2), 0.1, np.float32))
    np.testing.assert_allclose(X.mean_row, 0.1, rtol=1e-4)


def test_the_sketch_and_the_svd_recover_a_low_rank_matrix():
    rng = np.random.default_rng(0)
    table = rng.random((200, 5)) @ rng.random((5, 600)) + 1e-3 * rng.random((200, 600))
    X = DenseMatrix(table.astype(np.float32))
    np.testing.assert_allclose(sketch(X, 8, rng).to_array(), table, atol=2e-3)
    U, s, Vt = truncated_svd(X, 5, rng)
    np.testing.assert_allclose(s, np.linalg.svd(table, compute_uv=False)[:5], rtol=1e-4)
    np.testing.assert_allclose(U * s @ Vt, table, atol=2e-3)


def test_the_sketch_finds_a_direction_just_above_the_noise():
    rng = np.random.default_rng(0)
    table = rng.normal(size=(900, 1600)) + 5
    table[:40] += 0.25 * rng.choice([-1, 1], 1600)
    faint = np.linalg.svd(table, full_matrices=False)[2][1]
    basis = sketch(DenseMatrix(table.astype(np.float32)), 16, rng).right
    assert np.linalg.norm(basis @ faint) > 0.99


@pytest.mark.parametrize("seed", range(20))
def test_the_svd_of_a_degenerate_matrix(seed):
    rng = np.random.default_rng(seed)
    table = np.zeros(rng.integers(3, 90, 2), np.float32)
    rows, cols = (rng.integers(1, size + 1) for size in table.shape)
    table[:rows, :cols] = rng.random((rows, cols)) < 0.2
    table[0, 0] = 1
    s = truncated_svd(DenseMatrix(table), 3, rng)[1]
    np.testing.assert_allclose(s, np.linalg.svd(table, compute_uv=False)[:3], atol=2e-3)
