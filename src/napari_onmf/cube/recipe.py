"""The recipe: a record of what is done to spectra before they are clustered."""

from dataclasses import asdict, dataclass
from typing import Any

from napari_onmf.cube.geometry import as_tuples


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Preprocessing steps. Frozen and hashable, because cached work is keyed on it."""

    negatives: str = "clip"
    normalization: str = "tic"

    def to_dict(self) -> dict[str, Any]:
        """Return the fields in a form that JSON can hold."""
        return asdict(self)

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> "Recipe":
        """Rebuild a recipe from `to_dict`."""
        return cls(**{name: as_tuples(value) for name, value in fields.items()})
