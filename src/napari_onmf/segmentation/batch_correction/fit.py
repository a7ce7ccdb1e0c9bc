"""How well each section fits the regions that it shares with others."""

import numpy as np

from napari_onmf.segmentation.batch_correction.gains import Comparison
from napari_onmf.segmentation.batch_correction.micro_clusters import Pieces

POOR_FIT = "fits the shared regions badly"
"""The words by which a result's warning about its section is known."""

_FAR = 0.5  # of the squared distance between neighbouring regions
_UNUSUAL = 3.0  # times that of the other sections
_MUCH = 0.15  # of a section
_OWN_REGION, _MOSTLY = 0.9, 0.8


def fits_badly(notes: list[str]) -> str:
    """Return the warning among a result's notes that its section fits badly, or nothing."""
    return next((note for note in notes if POOR_FIT in note), "")


def describe_fit(
    pieces: Pieces, gains: np.ndarray | None, spectra: np.ndarray, areas: np.ndarray
) -> list[str]:
    """Return for each section why it fits badly, or nothing.

    Parameters
    ----------
    pieces : Pieces
        The sections.
    gains : numpy.ndarray or None
        (sections, channels), if they were corrected.
    spectra : numpy.ndarray
        (K, channels): the regions' means as they were compared.
    areas : numpy.ndarray
        (sections, K) pixels.
    """
    count, spectra = len(areas), spectra[areas.any(axis=0)]
    if count < 2 or len(spectra) < 2:
        return [""] * count
    even = pieces.spectra if gains is None else (pieces.spectra / gains[:, None]).astype(np.float32)
    state = Comparison(Pieces(even, pieces.shares, pieces.noise), np.zeros(count, int))
    regions = state.locate(spectra)[0]
    apart = np.median(np.sort(state.distances(regions, regions), axis=1)[:, 1])
    off = np.array([state.distances(points, regions).min(axis=1) for points in state.points])
    usual = np.sum(off * pieces.shares, axis=1)

    shares = areas / areas.sum(axis=1, keepdims=True).clip(1)
    alone = np.sum(shares * (shares > _OWN_REGION * shares.sum(axis=0)), axis=1)
    reasons = []
    for section in range(count):
        limit = max(_FAR * apart, _UNUSUAL * np.median(np.delete(usual, section)))
        unlike = pieces.shares[section] @ (off[section] > limit)
        if alone[section] >= _MOSTLY:
            reasons.append(
                f"{alone[section]:.0%} of it lies in regions that the others hardly have"
            )
        else:
            reasons.append(
                f"about {unlike:.0%} of it is unlike any of them" * bool(unlike >= _MUCH)
            )
    return reasons
