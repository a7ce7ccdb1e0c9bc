"""What napari calls when a file is dropped on it. napari imports this early, so it is light."""

import os
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import napari

from napari_onmf.gui.hooks import SAVED_SUFFIXES


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Return the function that opens these files, or None if they are for another reader.

    In a window, napari calls this only if the user has chosen this plugin or no other can read
    the file, so everything is tried. Without one, there is no section for a picture to join.
    """
    from napari_onmf.io.cubes.read import is_cube_file

    ours = all(name.suffix.lower() in SAVED_SUFFIXES or is_cube_file(name) for name in _paths(path))
    return _read if ours or napari.current_viewer() is not None else None


def _read(path: str | list[str]) -> list[Any]:
    from napari_onmf.gui.worker import run_modally

    # The numerical libraries take seconds to load, which the window need not wait for.
    run_modally("Starting", lambda: import_module("napari_onmf.study.study"))
    from napari_onmf.gui.hooks.opening import read_files

    return read_files(_paths(path)) or [(None,)]  # how a reader says that it has no layer to add


def _paths(path: str | list[str]) -> list[Path]:
    return [Path(os.path.abspath(name)) for name in (path if isinstance(path, list) else [path])]
