"""From the options and a settings file to checked keyword arguments of `segment`."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from typing import Any

from napari_onmf.cli.parser import DEFAULTS, flag
from napari_onmf.core.errors import InputError
from napari_onmf.core.recipe import RECIPE_OPTIONS, Recipe
from napari_onmf.io.settings import load_settings
from napari_onmf.methods.registry import get_method
from napari_onmf.segmentation.segment import EXACT, N_CLUSTERS, RANDOM_STATE, SMOOTHING


def segment_arguments(options: Namespace) -> dict[str, Any]:
    """Merge the two, and refuse a wrong setting before any file is opened."""
    saved = load_settings(options.settings) if options.settings else {}
    # In the widget this counts the axes of a layer, which need not be those of the file.
    saved.pop("channel_axis", None)
    recipe = _recipe(saved, _given(options, "recipe"))
    own = {name: saved.pop(name) for name in list(saved) if name not in DEFAULTS}
    arguments = saved | _given(options, "run")
    method = get_method(arguments.get("method", DEFAULTS["method"]))
    if method.name != saved.get("method", method.name):
        own = {}  # they were chosen for the method that --method replaces
    kinds = {parameter.name: parameter.kind for parameter in method.parameters}
    for name, value in _given(options, "method").items():
        if name not in kinds:
            raise InputError(
                f"Method {method.name!r} has no option {flag(name)}. It takes "
                f"{', '.join(map(flag, kinds)) or 'none'}. Choose another with --method."
            )
        own[name] = value
        with suppress(ValueError):  # the check below says what is wanted instead
            own[name] = value if kinds[name] is bool else kinds[name](value)
    method.settings(own)
    if arguments.get("n_clusters") is None:
        raise InputError("Say how many clusters to find, with -k or in a settings file.")
    for parameter in N_CLUSTERS, SMOOTHING, RANDOM_STATE, EXACT:
        parameter.check(arguments.get(parameter.name))
    return arguments | own | {"recipe": recipe}


def reading_arguments(options: Namespace) -> dict[str, Any]:
    """Return the keyword arguments of `read_cube`."""
    return {
        "channel_axis": options.channel_axis,
        "variable": options.variable,
        "bin_width": options.imzml_bin_width,
        "bin_unit": options.imzml_bin_unit,
        "polarity": options.polarity,
        "ms_level": options.ms_level,
        "reflectance": options.reflectance,
        "modality": options.modality,
    }


def _recipe(saved: dict[str, Any], changes: dict[str, Any]) -> Recipe:
    shorthand = saved.pop("normalization", None)
    earlier = {} if shorthand is None else {"normalization": shorthand}
    recipe = replace(saved.pop("recipe", None) or Recipe(), **earlier | changes)
    for name in changes:
        if not RECIPE_OPTIONS[name].applies(vars(recipe)):
            step, *values = RECIPE_OPTIONS[name].needs
            needed = f"{flag(step)} {' or '.join(values)}".strip()
            raise InputError(f"{flag(name)} has no effect without {needed}.")
    return recipe


def _given(options: Namespace, group: str) -> dict[str, Any]:
    found = ((key.partition("."), value) for key, value in vars(options).items())
    return {name: value for (head, _, name), value in found if head == group and name}
