"""What napari calls when a file is dropped on it. napari imports this early, so it is light."""

import os
from collections.abc import Callable
from typing import Any

from napari_onmf.gui.hooks import RESULT_SUFFIX


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Return the function that opens these files, or None if they are for another reader."""
    from napari_onmf.io.cubes.read import is_cube_file

    ours = all(name.lower().endswith(RESULT_SUFFIX) or is_cube_file(name) for name in _names(path))
    return _read if ours else None


def _read(path: str | list[str]) -> list[Any]:
    from napari_onmf.gui.hooks.opening import open_files

    return open_files(_names(path))


def _names(path: str | list[str]) -> list[str]:
    return [os.fspath(name) for name in (path if isinstance(path, list) else [path])]
