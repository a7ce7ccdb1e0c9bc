"""Open a picture or a whole slide of a stained section."""

import os
from dataclasses import replace
from pathlib import Path

from napari_onmf.core.atomic import protect
from napari_onmf.core.errors import InputError
from napari_onmf.core.fingerprint import content_fingerprint
from napari_onmf.core.stains.stain import Stain
from napari_onmf.io.limits import reading
from napari_onmf.io.signatures import content_suffix
from napari_onmf.io.stains.picture import PICTURE_SUFFIXES, read_picture
from napari_onmf.io.stains.scanners import (
    SCANNERS,
    UNREAD,
    choose_scene,
    read_scan,
    refusal,
    scan_scenes,
)
from napari_onmf.io.stains.tiff import TIFF_SUFFIXES, has_overlapping_tiles, read_tiff, tiff_scenes

STAIN_SUFFIXES = tuple(dict.fromkeys([*PICTURE_SUFFIXES, *TIFF_SUFFIXES, *SCANNERS]))


def read_stain(path: str | os.PathLike[str], *, scene: int | None = None) -> Stain:
    """Open a stained image. A whole slide, or any very large TIFF or BMP, is read on demand.

    Parameters
    ----------
    path : path-like
        A PNG, JPEG, BMP or TIFF (OME too), or a slide: ``.svs``, ``.ndpi``, ``.scn``, ``.qptiff``
        or ``.bif``. With the extra ``slides``, also ``.czi``, ``.mrxs`` and ``.dcm``.
    scene : int, optional
        Which scan to open, of a slide that holds several, counted from 0. By default the largest.

    Returns
    -------
    Stain
        Its ``levels`` are the data of a multiscale Image layer. Fluorescent channels are mixed
        into one colour picture.
    """
    path = Path(path).expanduser().absolute()
    with reading(path, "a picture or a slide"):
        if (reader := _reader_of(path)) == "tiff":
            stain = read_tiff(path, scene)
        elif reader == "scanner":
            stain = read_scan(path, scene)
        else:
            stain = read_picture(path)
            choose_scene(path, {0: (stain.shape[0], stain.shape[1])}, scene)
        stain = replace(stain, fingerprint=content_fingerprint(path))
    protect(stain.files, "the stain")
    return stain


def list_scenes(path: Path) -> dict[int, tuple[int, int]]:
    """Return the rows and columns of a slide's scenes by number. A plain picture has none."""
    with reading(path, "a picture or a slide"):
        if (reader := _reader_of(path)) == "picture":
            return {}
        return tiff_scenes(path) if reader == "tiff" else scan_scenes(path)


def reopen_stain(path: Path, shape: tuple[int, ...] | None, scene: int | None = None) -> Stain:
    """Open the scene that a saved file names. An older file knows it only by its shape."""
    if scene is None:
        scene = next((n for n, size in list_scenes(path).items() if size == shape), None)
    return read_stain(path, scene=scene)


def _reader_of(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    suffix = path.suffix.lower()
    if suffix in UNREAD:
        raise refusal(path, "which is not read.")
    shown = content_suffix(path)
    if shown in SCANNERS and shown != suffix:  # fastslide goes by the ending
        raise InputError(f"{path.name} is a {SCANNERS[shown]} slide. Rename it to end in {shown}.")
    if shown in STAIN_SUFFIXES and suffix not in (".mrxs", ".dcm"):
        suffix = shown
    if suffix in TIFF_SUFFIXES:
        return "scanner" if has_overlapping_tiles(path) else "tiff"
    return "scanner" if suffix in SCANNERS else "picture"
