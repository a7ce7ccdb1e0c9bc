"""Open a picture or a whole slide of a stained section, by the reader that its suffix calls for."""

import os
from dataclasses import replace
from pathlib import Path

from napari_onmf.core.atomic import protect
from napari_onmf.core.errors import InputError
from napari_onmf.core.fingerprint import content_fingerprint
from napari_onmf.core.stains.stain import Stain
from napari_onmf.io.limits import reading
from napari_onmf.io.stains.picture import PICTURE_SUFFIXES, read_picture
from napari_onmf.io.stains.scanners import SCANNERS, UNREAD, read_scan, refusal
from napari_onmf.io.stains.tiff import TIFF_SUFFIXES, has_overlapping_tiles, read_tiff

STAIN_SUFFIXES = tuple(dict.fromkeys([*PICTURE_SUFFIXES, *TIFF_SUFFIXES, *SCANNERS]))


def read_stain(path: str | os.PathLike[str]) -> Stain:
    """Open a stained image. A whole slide, or any very large TIFF or BMP, is read on demand.

    Parameters
    ----------
    path : path-like
        A PNG, JPEG, BMP or TIFF (OME too), or a slide: ``.svs``, ``.ndpi``, ``.scn``, ``.qptiff``
        or ``.bif``. With the extra ``slides``, also ``.czi``, ``.mrxs`` and ``.dcm``.

    Returns
    -------
    Stain
        Its ``levels`` are the data of a multiscale Image layer. Fluorescent channels are mixed
        into one colour picture.
    """
    path = Path(path).expanduser().absolute()
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    suffix = path.suffix.lower()
    if suffix in UNREAD:
        raise refusal(path, "which is not read.")
    with reading(path, "a picture or a slide"):
        if suffix in TIFF_SUFFIXES and not has_overlapping_tiles(path):
            stain = read_tiff(path)
        elif suffix in (*TIFF_SUFFIXES, *SCANNERS):
            stain = read_scan(path)
        else:
            stain = read_picture(path)
        stain = replace(stain, fingerprint=content_fingerprint(path))
    protect(stain.files, "the stain")
    return stain
