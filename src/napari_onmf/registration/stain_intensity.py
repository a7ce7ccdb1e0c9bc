"""What a stain shows at each pixel of the cube that it is registered to."""

import numpy as np
from scipy import ndimage
from skimage.color import rgb2hed

from napari_onmf.core.stains.alignment import Alignment
from napari_onmf.core.stains.planes import lattice, moved, zoom_of
from napari_onmf.core.stains.stain import Stain, thumbnail

_DYES = ("haematoxylin", "eosin", "DAB")
_DETAIL = 3  # pixels of the stain that are averaged along one of the cube's, at least


def stain_images(
    stain: Stain, alignment: Alignment, grid: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """Return images on the grid by name, with NaN beyond the stain.

    The "grey value" is the mean of the colours, in the picture's own units. A bright-field
    picture in 8-bit colour adds three dyes, by colour deconvolution with scikit-image's vectors.
    """
    places = alignment.to_stain(lattice(grid[-2:]))
    margin = 1 + 1 / zoom_of(alignment.matrix)
    window = np.array([places.min(axis=(0, 1)) - margin, places.max(axis=(0, 1)) + margin])
    small, to_stain = thumbnail(stain, min(_DETAIL * max(grid[-2:]), 2000), window)
    planes = {"stain: grey value": small.mean(axis=-1)}
    if stain.rgb and stain.levels[0].dtype == np.uint8 and np.median(small) > 100:
        dyes = np.moveaxis(rgb2hed(small / 255), -1, 0)
        planes |= {f"stain: {dye}": plane for dye, plane in zip(_DYES, dyes, strict=True)}
    inside = ((places >= -0.5) & (places <= np.subtract(stain.shape, 0.5))).all(axis=-1)
    at = np.moveaxis(moved(places, np.linalg.inv(to_stain)), -1, 0)
    side = 2 * int(0.5 / zoom_of(alignment.matrix @ to_stain)) + 1  # odd, so that it is centred

    def on_grid(plane: np.ndarray) -> np.ndarray:
        averaged = ndimage.uniform_filter(plane, side, mode="nearest")
        image = ndimage.map_coordinates(averaged, at, order=1, mode="nearest").clip(plane.min())
        return np.broadcast_to(np.where(inside, image, np.nan), grid)

    return {name: on_grid(plane) for name, plane in planes.items()}
