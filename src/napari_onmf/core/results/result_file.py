"""The ``.onmf`` file: the fields of a `Segmentation`, as a record and arrays in an archive."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, get_args

import numpy as np

from napari_onmf.core.axis import AxisKind, Polarity
from napari_onmf.core.diagnostics import Diagnostic, diagnostics_of
from napari_onmf.core.errors import InputError
from napari_onmf.core.geometry import Geometry
from napari_onmf.core.recipe import Recipe
from napari_onmf.core.results.alternative import Alternative
from napari_onmf.core.results.archive import ArchiveFormat

RESULT_FILE = ArchiveFormat("result", version=1, remedy="repeat the run")

_ARRAYS = ("labels", "memberships", "spectra", "mean_spectra", "confidence", "axis")
_OF_BATCHES = ("gains", "corrected_spectra")  # both or neither
_OF_STROKES = ("hints", "variation")
_PLAIN: dict[str, Any] = {
    "axis_kind": str,
    "axis_unit": str,
    "parameters": dict,
    "source": dict,
    "names": list,
    "colors": list,
    "notes": list,
    "alignment": dict | None,
}


def write_result(fields: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write the fields of a result to a file, whole or not at all."""
    RESULT_FILE.write(path, *pack_result(fields), unpack_result)


def read_result(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the fields of the result in a file, or raise `InputError`."""
    with RESULT_FILE.reading(path) as (record, read_array):
        return unpack_result(record, read_array)


def pack_result(fields: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the record and the arrays that store a result, if it could be opened again."""
    try:
        _check(fields)
    except ValueError as error:
        raise InputError(f"The result cannot be saved: {error}.") from error
    record = {
        **{name: fields[name] for name in _PLAIN},
        "channel_names": list(fields["channel_names"]),
        "polarity": fields["polarity"],
        "geometry": fields["geometry"].to_dict(),
        "recipe": fields["recipe"].to_dict(),
        "history": list(fields["history"]),
        "of_strokes": [name for name in _OF_STROKES if fields[name] is not None],
        "has_gains": fields["gains"] is not None,
        "diagnostics": [each.to_dict() for each in diagnostics_of(fields["notes"])],
        "alternatives": [{"title": a.title, "options": a.options} for a in fields["alternatives"]],
    }
    arrays = {name: fields[name] for name in _ARRAYS}
    arrays |= {name: fields[name] for name in record["of_strokes"]}
    arrays |= {name: fields[name] for name in _OF_BATCHES if record["has_gains"]}
    arrays |= {f"history/{name}": values for name, values in fields["history"].items()}
    arrays |= {f"alternatives/{n}": a.labels for n, a in enumerate(fields["alternatives"])}
    return record, arrays


def unpack_result(
    record: Mapping[str, Any], read_array: Callable[[str], np.ndarray]
) -> dict[str, Any]:
    """Return the fields that `pack_result` stored. Call it while the archive is being read."""
    arrays = {name: read_array(name) for name in _ARRAYS}
    if not all(array.size for array in arrays.values()):  # (10**9, 0) would claim many clusters
        raise ValueError("one of its arrays is empty")
    history = {name: read_array(f"history/{name}") for name in dict.fromkeys(record["history"])}
    of_strokes = record.get("of_strokes", ())
    fields = {
        **arrays,
        **{name: read_array(name) if name in of_strokes else None for name in _OF_STROKES},
        **{name: read_array(name) if record.get("has_gains") else None for name in _OF_BATCHES},
        **{name: record[name] for name in _PLAIN},
        "channel_names": tuple(record.get("channel_names", ())),
        "polarity": record.get("polarity"),
        "history": history,
        "geometry": Geometry.from_dict(record["geometry"]),
        "recipe": Recipe.from_dict(record["recipe"]),
        "alternatives": [
            Alternative(other["title"], read_array(f"alternatives/{n}"), dict(other["options"]))
            for n, other in enumerate(record.get("alternatives", ()))
        ],
    }
    _check(fields)
    if "diagnostics" in record:  # older results have the text alone
        parts = zip(fields["notes"], record["diagnostics"], strict=True)
        fields["notes"] = [Diagnostic.from_dict(text, stored) for text, stored in parts]
    # A result from before masses were corrected was made of the spectra as they are read.
    if "stray_peaks" not in record["recipe"]:
        fields["recipe"] = replace(fields["recipe"], ions=())
    return fields


def _check(fields: Mapping[str, Any]) -> None:
    """Raise `ValueError` unless the parts of the result fit together."""
    result = SimpleNamespace(**fields)
    labels, count = np.asarray(result.labels), len(result.spectra)
    if labels.ndim not in (2, 3) or labels.dtype.kind not in "iu" or not labels.size:
        raise ValueError("the labels are not an image of whole numbers")
    if labels.min() < 0 or labels.max() > count:
        raise ValueError(f"the labels are not all between 0 and {count}, the number of clusters")
    for other in result.alternatives:
        fits = other.labels.shape == labels.shape and other.labels.dtype.kind in "iu"
        if not (fits and isinstance(other.title, str)):
            raise ValueError("an alternative is not a titled map on the grid of the labels")
    expected = {
        "memberships": (*labels.shape, count),
        "confidence": labels.shape,
        "spectra": (count, len(result.axis)),
        "mean_spectra": (count, len(result.axis)),
        "axis": (len(result.axis),),
        "names": (count,),
        "colors": (count,),
    }
    if result.hints is not None:
        expected["hints"] = labels.shape
    if result.variation is not None:
        expected["variation"] = (len(result.variation), len(result.axis))
    if result.gains is not None:
        expected |= {"gains": expected["axis"], "corrected_spectra": expected["spectra"]}
        if not (np.isfinite(result.gains) & (np.asarray(result.gains) > 0)).all():
            raise ValueError("a gain is not a positive number")
    for name, kind in _PLAIN.items():
        if not isinstance(getattr(result, name), kind):
            raise ValueError(f"{name} is of the wrong type")
    if len(result.channel_names) not in (0, len(result.axis)):
        raise ValueError("the channels and their names differ in number")
    if result.polarity not in (None, *get_args(Polarity)):
        raise ValueError(f"the polarity is unknown, {result.polarity!r}")
    texts = [*result.names, *result.colors, *result.notes, *result.channel_names]
    if not all(isinstance(text, str) for text in texts):
        raise ValueError("a name, a colour or a note is not text")
    for name, shape in expected.items():
        value = getattr(result, name)
        found = (len(value),) if isinstance(value, list) else np.shape(value)
        if found != shape:
            raise ValueError(f"{name} has shape {found} where {shape} is needed")
    if not all(re.fullmatch(r"#[0-9a-fA-F]{6}", color) for color in result.colors):
        raise ValueError("a colour is not of the form #rrggbb")
    if result.axis_kind not in get_args(AxisKind):
        raise ValueError(f"the axis is of an unknown kind, {result.axis_kind!r}")
    if not np.isfinite(result.geometry.to_world(labels.ndim)).all():
        raise ValueError("the geometry is not finite")
