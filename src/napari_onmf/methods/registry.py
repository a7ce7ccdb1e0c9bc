"""Every method by name, in the order of the menus."""

from napari_onmf.errors import InputError
from napari_onmf.methods import palm
from napari_onmf.methods.base import Method

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        palm.IPALM,
        palm.PALM,
    )
}


def get_method(name: str) -> Method:
    """Return the method called ``name``, or raise `InputError` with the names that exist."""
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from {', '.join(METHODS)}.")
    return METHODS[name]
