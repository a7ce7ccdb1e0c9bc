"""Which channels look like one ion or band."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from napari_onmf.core.errors import InputError
from napari_onmf.core.passes import map_blocks
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.representation import profile_links
from napari_onmf.io.inputs import labels_on, open_cube
from napari_onmf.numerics.streamed import BlockCleaning
from napari_onmf.segmentation.pixels import select_pixels
from napari_onmf.spectra.peak_picking.peak_table import apexes
from napari_onmf.spectra.preprocessing.apply import prepare
from napari_onmf.spectra.resolver import channel_columns, channels_of
from napari_onmf.stats.markers import TOP

_VALUES_AT_ONCE = 2**18  # few enough to stay in the processor's cache
_CONSTANT = 1e-12  # of the mean square: a variance below this is the rounding of float32


def colocalize(
    data: Any,
    position: float | str,
    tolerance: float = 0.0,
    *,
    top: int | None = None,
    mask: Any = None,
    recipe: Recipe | None = None,
    channel_axis: int | None = None,
) -> pd.DataFrame:
    """Rank the channels by the correlation of their images with that of one ion or band.

    Parameters
    ----------
    data : Cube, Image layer, path or array
        The spectra. They are read once.
    position : float or str
        An m/z or a wavelength, or a channel's name. One that no channel is near is refused.
    tolerance : float
        Channels within this distance are summed. With 0, the nearest is taken.
    top : int, optional
        List only this many, with each peak of a profile once. By default, every channel.
    mask : array, layer, Segmentation or path, optional
        Only pixels where it is not zero count. Give the tissue if glass was measured too.
    recipe : Recipe, optional
        The preprocessing. By default, division by the total ion count, without which all ions
        look alike for being bright in the same pixels.
    channel_axis : int, optional
        As for `segment`.

    Returns
    -------
    pandas.DataFrame
        Best first, and so starting with the ion itself: ``channel``, ``position`` and Pearson's
        ``correlation``, which is 0 for a constant channel.
    """
    cube = open_cube(data, channel_axis)
    top = None if top is None else TOP.check(top)
    recipe = recipe or Recipe()
    wanted = np.ones(cube.n_pixels, bool)
    if mask is not None:
        wanted = labels_on(mask, cube).labels[cube.mask] != 0
    prepared, cleaning = prepare(cube, recipe), BlockCleaning(clip=True)
    if recipe.negatives == "shift":  # only this needs to know all pixels beforehand
        pixels = select_pixels(cube, recipe, cube.to_image(wanted))
        cleaning, wanted = pixels.cleaning, pixels.mask[cube.mask]
    source, own = prepared.cube.source, channels_of(prepared.cube, position, tolerance)
    spans = (span for span in pairwise(source.block_edges()) if wanted[slice(*span)].any())
    jobs = [(start, stop, (wanted[start:stop],)) for start, stop in spans]
    sums, own_sums = np.zeros((3, source.shape[1])), np.zeros(3)
    shared = own, prepared.normalization, cleaning
    for part, own_part in map_blocks(source, _sums, "Correlating images", jobs, shared):
        sums, own_sums = sums + part, own_sums + own_part
    count = own_sums[0]
    if count < 3:
        raise InputError("A correlation needs three pixels with a spectrum. Widen the mask.")
    (means, products, squares), (_, own_mean, own_square) = sums / count, own_sums / count
    variances, own_variance = squares - means**2, own_square - own_mean**2
    if own_variance <= _CONSTANT * own_square:
        raise InputError(f"The image at {position} is the same everywhere, so none looks like it.")
    spread = np.sqrt(np.where(variances > _CONSTANT * squares, variances, np.inf) * own_variance)
    correlations = ((products - means * own_mean) / spread).clip(-1, 1)

    listed = np.append(own, np.setdiff1d(np.arange(len(means)), own))  # it wins a tie
    if top is not None:
        order, links = profile_links(prepared.cube)
        error = np.full(len(means), count**-0.5)
        listed = listed[np.isin(listed, order[apexes(correlations[order], error, links)])]
    listed = listed[np.argsort(-correlations[listed].round(12), kind="stable")[:top]]
    columns = channel_columns(cube, prepared.cube, listed)
    return pd.DataFrame(columns | {"correlation": correlations[listed]})


def _sums(
    block: Any, wanted: np.ndarray, own: np.ndarray, normalization: str, cleaning: BlockCleaning
) -> tuple[np.ndarray, np.ndarray]:
    """Sum x, x y and x² for each channel x, and 1, y and y² for the ion y, over usable pixels."""
    sums, own_sums, rows = np.zeros((3, block.shape[1])), np.zeros(3), np.flatnonzero(wanted)
    step = len(wanted) if sparse.issparse(block) else max(_VALUES_AT_ONCE // block.shape[1], 1)
    for start in range(0, len(rows), step):
        values = block[rows[start : start + step]].astype(float)
        with np.errstate(invalid="ignore"):  # infinities of both signs
            finite = np.isfinite(values.sum(axis=1))
        values = cleaning(values if finite.all() else values[np.flatnonzero(finite)])
        squares, totals = values * values, values.sum(axis=1)
        sizes = totals if normalization == "tic" else np.sqrt(squares.sum(axis=1))
        sizes = np.ones(len(totals)) if normalization == "none" else sizes
        scale = np.divide(1, sizes, out=np.zeros(len(sizes)), where=totals > 0)
        image = values[:, own].sum(axis=1) * scale
        sums[:2] += np.stack([scale, scale * image]) @ values
        sums[2] += scale**2 @ squares
        own_sums += np.count_nonzero(scale), image.sum(), image @ image
    return sums, own_sums
