"""The version of the package, as results and saved files record it."""

from functools import cache
from importlib import metadata


@cache
def package_version() -> str:
    """Return the installed version. Looking it up takes milliseconds, so that is done once."""
    return metadata.version("napari-onmf")
