"""What a user would otherwise run, on a (pixels, channels) table, its mask, K and a seed."""

import io
from collections.abc import Callable
from contextlib import redirect_stdout

import numpy as np
from scipy import ndimage
from sklearn.cluster import BisectingKMeans, KMeans
from sklearn.decomposition import NMF, PCA
from sklearn.mixture import GaussianMixture

Peer = Callable[[np.ndarray, np.ndarray, int, int], np.ndarray]


def normalised(table: np.ndarray) -> np.ndarray:
    """Divide each spectrum by its total."""
    return table / table.sum(axis=1, keepdims=True)


def principal_components(table: np.ndarray, seed: int) -> np.ndarray:
    return PCA(min(32, table.shape[1]), random_state=seed).fit_transform(normalised(table))


def k_means(table: np.ndarray, mask: np.ndarray, k: int, seed: int) -> np.ndarray:
    return KMeans(k, n_init=10, random_state=seed).fit_predict(normalised(table))


def blur_k_means(table: np.ndarray, mask: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Run PCA to 32, a Gaussian blur of one pixel inside the mask, and k-means with ten starts."""
    scores = principal_components(table, seed)
    image = np.zeros((*mask.shape, scores.shape[1]), np.float32)
    image[mask] = scores
    cover = ndimage.gaussian_filter(mask.astype(np.float32), 1)
    blurred = ndimage.gaussian_filter(image, (1, 1, 0))[mask] / cover[mask, None]
    return KMeans(k, n_init=10, random_state=seed).fit_predict(blurred)


def bisecting_k_means(table: np.ndarray, mask: np.ndarray, k: int, seed: int) -> np.ndarray:
    return BisectingKMeans(k, n_init=3, random_state=seed).fit_predict(normalised(table))


def gaussian_mixture(table: np.ndarray, mask: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Fit full covariances to 32 principal components, scaled so that reg_covar stays small."""
    scores = principal_components(table, seed).astype(float)
    return GaussianMixture(k, random_state=seed).fit_predict(scores / scores.std())


def nmf(table: np.ndarray, mask: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Label each pixel by the component that contributes most to it."""
    model = NMF(k, init="nndsvd", random_state=seed)
    return (model.fit_transform(normalised(table)) * model.components_.sum(axis=1)).argmax(axis=1)


def banksy(table: np.ndarray, mask: np.ndarray, k: int, seed: int) -> np.ndarray:
    """Run pybanksy for domains (lambda 0.8, 15 neighbours), then 20 components and k-means."""
    from anndata import AnnData
    from banksy.embed_banksy import generate_banksy_matrix
    from banksy.initialize_banksy import initialize_banksy

    shares = normalised(table) * np.median(table.sum(axis=1))
    data = AnnData(shares[:, shares.std(axis=0) > 0])
    data.obsm["xy"] = np.argwhere(mask).astype(float)
    plots = dict.fromkeys(("plt_edge_hist", "plt_nbr_weights", "plt_theta"), False)
    with redirect_stdout(io.StringIO()):
        graphs = initialize_banksy(data, ("x", "y", "xy"), 15, max_m=1, **plots)
        features = generate_banksy_matrix(data, graphs, [0.8], 1, verbose=False)[1].X
    scores = PCA(20, random_state=seed).fit_transform(np.nan_to_num(features))
    return KMeans(k, n_init=10, random_state=seed).fit_predict(scores)


PEERS: dict[str, Peer] = {
    "k-means": k_means,
    "blur + k-means": blur_k_means,
    "bisecting k-means": bisecting_k_means,
    "Gaussian mixture": gaussian_mixture,
    "NMF": nmf,
    "BANKSY": banksy,
}
