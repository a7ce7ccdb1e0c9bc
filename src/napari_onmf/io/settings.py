"""The settings file: the keyword arguments of `segment`, as JSON that a person can edit."""

import os
from pathlib import Path
from typing import Any

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results import tagged_json
from napari_onmf.io.text.decoding import read_text

FORMAT = "napari-onmf settings"
FORMAT_VERSION = 1

# These belong to one cube or one run, and would be wrong for the next.
_NOT_SETTINGS = ("data", "mask", "progress")


def save_settings(path: str | os.PathLike[str], arguments: dict[str, Any]) -> None:
    """Write the keyword arguments of `segment` to a JSON file.

    Parameters
    ----------
    path : path-like
        The file.
    arguments : dict
        ``data``, ``mask`` and ``progress`` are left out. A recipe is saved as it is given, so
        call its ``forget()`` first if each cube should have its own peaks and levels.
    """
    settings = {name: value for name, value in arguments.items() if name not in _NOT_SETTINGS}
    if isinstance(settings.get("recipe"), Recipe):
        settings["recipe"] = settings["recipe"].to_dict()
    record = {"format": FORMAT, "version": FORMAT_VERSION, **settings}
    write_atomically(path, tagged_json.dumps(record, indent=2) + "\n")


def load_settings(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Read a settings file.

    Parameters
    ----------
    path : path-like
        A file from `save_settings`, or a JSON object of keyword arguments that was typed.

    Returns
    -------
    dict
        Keyword arguments for `segment`, which checks their values.
    """
    path = Path(path).expanduser()
    text, _ = read_text(path)
    try:
        settings = tagged_json.loads(text)
    except ValueError as error:
        raise InputError(
            f"{path.name} is not valid JSON: {error}. Mend it, or save the settings again."
        ) from error
    if not isinstance(settings, dict) or settings.pop("format", FORMAT) != FORMAT:
        raise InputError(f"{path.name} is not a napari-onmf settings file.")
    version = settings.pop("version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{path.name} is in settings format version {version}, and this napari-onmf reads "
            f"version {FORMAT_VERSION}: upgrade it."
        )
    for name in settings.keys() & _NOT_SETTINGS:
        raise InputError(f"{path.name} sets {name!r}, which is not a setting. Remove that entry.")
    recipe = settings.get("recipe")
    if recipe is not None:
        if not isinstance(recipe, dict):
            raise InputError(f'The recipe in {path.name} must be like {{"transform": "sqrt"}}.')
        settings["recipe"] = Recipe.from_dict(recipe)
    return settings
