"""Strict JSON that also holds arrays, infinities and dicts whose keys are not text."""

import json
import math
import os
from typing import Any

import numpy as np

from napari_onmf.core.errors import InputError


def dumps(value: Any, indent: int | None = None) -> str:
    """Return ``value`` as JSON text. Tuples become lists."""
    return json.dumps(_tagged(value), indent=indent, allow_nan=False)


def loads(text: str | bytes) -> Any:
    """Return the value that `dumps` wrote, or raise `ValueError`."""
    try:
        return json.loads(text, object_hook=_untagged)
    except (KeyError, TypeError, OverflowError, RecursionError) as error:
        raise ValueError(f"a value is malformed ({error})") from error


def _tagged(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        values = _tagged(value.ravel().tolist())
        return {"$array": values, "dtype": value.dtype.name, "shape": list(value.shape)}
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _tagged(entry) for key, entry in value.items()}
        return {"$items": _tagged(list(value.items()))}
    if isinstance(value, list | tuple):
        return [_tagged(entry) for entry in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"A value of type {type(value).__name__} cannot be saved. Use numbers, text, lists, dicts "
        "or numeric arrays."
    )


def _untagged(entry: dict[str, Any]) -> Any:
    if "$float" in entry:
        return float(entry["$float"])
    if "$items" in entry:
        return {tuple(k) if isinstance(k, list) else k: value for k, value in entry["$items"]}
    if "$array" in entry:
        dtype = np.dtype(entry["dtype"])
        if dtype.kind not in "biuf":
            raise ValueError(f"an array has type {dtype}")
        return np.array(entry["$array"], dtype).reshape(entry["shape"])
    return entry
