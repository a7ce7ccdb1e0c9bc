"""What a widget did, as text for napari's console."""

from typing import Any

from napari.layers import Layer

from napari_onmf.cube.recipe import Recipe

_IMPORT = "import napari_onmf as onmf"


def console_text(*lines: str) -> str:
    """Return lines of code under the import that they need."""
    return "\n".join([_IMPORT, *lines])


def call_text(function: str, /, *arguments: Any, **keywords: Any) -> str:
    """Return a call of a public function. Keywords that are None are left out."""
    parts = [*map(_spell, arguments)]
    parts += [f"{name}={_spell(value)}" for name, value in keywords.items() if value is not None]
    return f"onmf.{function}({', '.join(parts)})"


class Code(str):
    """An argument that is code already."""

    def __repr__(self) -> str:
        return str(self)


def _spell(value: Any) -> str:
    if isinstance(value, Layer):
        return f"viewer.layers[{value.name!r}]"
    if isinstance(value, list):
        return f"[{', '.join(map(_spell, value))}]"
    return f"onmf.{value.forget()!r}" if isinstance(value, Recipe) else repr(value)
