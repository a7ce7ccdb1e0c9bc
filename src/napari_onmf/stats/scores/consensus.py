"""The consensus map of repeated clusterings (Wang et al. 2021, Figure 3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

from napari_onmf.core.errors import InputError

MAX_PIXELS = 1000


@dataclass(frozen=True, eq=False)
class Consensus:
    """How often pairs of pixels share a cluster.

    Attributes
    ----------
    matrix : numpy.ndarray
        Square, from 0 (never together) to 1 (always), ordered so that clusters form blocks.
    pixels : numpy.ndarray
        (sampled pixels, axes): where on the grid each row of ``matrix`` lies.
    cophenetic : float
        How well one tree of clusters explains the map. It is 1 when all runs agree.
    """

    matrix: np.ndarray
    pixels: np.ndarray
    cophenetic: float


def consensus_map(runs: Sequence[np.ndarray], random_state: int = 0) -> Consensus:
    """Compare label images on a sample of `MAX_PIXELS` pixels that all of them cluster.

    Parameters
    ----------
    runs : sequence of numpy.ndarray
        Two or more label images of one shape, with 0 where a pixel is not clustered.
    random_state : int
        Draws the sample.

    Returns
    -------
    Consensus
    """
    if len(runs) < 2:
        raise InputError("A consensus needs two or more finished runs. Ask for more replicates.")
    shared = runs[0] != 0
    for labels in runs[1:]:
        shared &= labels != 0
    candidates = np.flatnonzero(shared)
    if len(candidates) < 2:
        raise InputError("A consensus needs two or more pixels that every run has clustered.")
    rng = np.random.default_rng(random_state)
    sample = rng.choice(candidates, min(len(candidates), MAX_PIXELS), replace=False)
    apart = pdist(np.column_stack([labels.ravel()[sample] for labels in runs]), "hamming")
    tree = hierarchy.linkage(apart, "average")
    # Equal distances have no correlation, but a tree holds them exactly.
    cophenetic = float(hierarchy.cophenet(tree, apart)[0]) if np.ptp(apart) > 0 else 1.0
    order = hierarchy.leaves_list(tree)
    matrix = (1 - squareform(apart)[np.ix_(order, order)]).astype(np.float32)
    pixels = np.column_stack(np.unravel_index(sample[order], shared.shape))
    return Consensus(matrix, pixels, min(cophenetic, 1.0))
