"""A result's labels as image files: numbers in a TIFF, colours in a PNG."""

import io
import os

import numpy as np
import tifffile
from PIL import Image

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.errors import InputError
from napari_onmf.core.results.segmentation import Segmentation


def write_label_tiff(result: Segmentation, path: str | os.PathLike[str]) -> None:
    """Write the cluster numbers in ImageJ's dialect, from which Fiji and QuPath take the scale."""
    labels = result.labels.astype(np.uint8 if result.n_clusters < 256 else np.uint16)
    metadata: dict[str, object] = {"axes": "ZYX"[-labels.ndim :]}
    size, resolution = result.geometry.pixel_size, None
    if size is not None:
        resolution = 1 / size[-1], 1 / size[-2]
        metadata |= {"unit": "micron"} | ({"spacing": size[0]} if len(size) == 3 else {})
    metadata |= {"min": 0, "max": result.n_clusters}  # or it would open as a black image
    # Into a real file, tifffile writes by way of NumPy, which does not notice a full disk.
    content = io.BytesIO()
    tifffile.imwrite(
        content,
        labels,
        imagej=True,
        photometric="minisblack",
        resolution=resolution,
        metadata=metadata,
    )
    write_atomically(path, content.getvalue())


def write_label_png(result: Segmentation, path: str | os.PathLike[str]) -> None:
    """Write one image pixel for each pixel of the cube, in its cluster's colour or black."""
    if result.labels.ndim == 3 and len(result.labels) > 1:
        raise InputError("A PNG holds one plane, and this result is a stack. Export a TIFF.")
    picture = palette(result)[result.labels.reshape(result.labels.shape[-2:])]
    content = io.BytesIO()
    Image.fromarray(picture).save(content, "PNG")
    write_atomically(path, content.getvalue())


def palette(result: Segmentation) -> np.ndarray:
    """Return the RGB colour of each label, with black for 0."""
    return np.array([list(bytes.fromhex(c[1:])) for c in ["#000000", *result.colors]], np.uint8)
