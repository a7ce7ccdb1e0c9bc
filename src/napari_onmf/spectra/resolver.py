"""From an m/z, a wavelength or a name to channels. Whatever takes an ion asks here."""

import re
import warnings
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from napari_onmf.core.axis import channels_near, nearest, rounding_of
from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError

NUMBER = r"(\d+(?:[.,](\d*))?(?:e[-+]?\d+)?)"
"""A typed number, and in a second group its decimals."""

_SAME_ION = 20e-6  # a measured mass is this near the calculated one, or it is another ion

_axes: WeakKeyDictionary[Cube, tuple[np.ndarray, float]] = WeakKeyDictionary()


class Resolved(NamedTuple):
    """The channels of several ions.

    Attributes
    ----------
    positions : numpy.ndarray
        Where each lies: its channel's position, or the middle of its window. NaN if it is missing.
    windows : scipy.sparse.csr_array
        (ions, channels), with 1 at the channels to sum.
    missing : dict
        For each ion that the cube has no channel for, by its index, a sentence that says so.
    """

    positions: np.ndarray
    windows: sparse.csr_array
    missing: dict[int, str]


def resolve(cube: Cube, ions: Iterable[tuple[float | str, float]]) -> Resolved:
    """Find the channels of (position or name, tolerance) pairs, as `channels_of` does."""
    positions, members, missing = [], [], {}
    for number, (ion, tolerance) in enumerate(ions):
        position = locate(cube, ion)[0]
        _check_tolerance(tolerance)
        try:
            members.append(channels_of(cube, ion, tolerance))
            positions.append(position if tolerance else cube.axis[members[-1][0]])
        except InputError as error:
            members.append(np.zeros(0, int))
            positions.append(np.nan)
            missing[number] = str(error)
    return Resolved(np.array(positions, float), summing(members, cube.n_channels), missing)


def channels_of(
    cube: Cube, ion: float | str, tolerance: float = 0.0, *, strict: bool = True
) -> np.ndarray:
    """Return the channels within a tolerance, or the one that a number or a name stands for.

    Raises
    ------
    InputError
        If no channel is near. Unless ``strict``, the nearest stands in for a position within the
        measured range, with a warning.
    """
    position, reach = locate(cube, ion)
    if _check_tolerance(tolerance):
        return channels_near(cube.axis, position, tolerance)
    if (named := _named(cube, ion)) is not None:
        return np.array([named])
    channel = int(np.abs(cube.axis - position).argmin())
    if abs(cube.axis[channel] - position) > reach:
        channels_near(cube.axis, position, reach if strict else 0.0)
        warnings.warn(
            f"No channel lies at {position:.10g}. This is the image of the nearest one, "
            f"{cube.axis[channel]:.4f}.",
            stacklevel=5,
        )
    return np.array([channel])


def locate(cube: Cube, ion: Any) -> tuple[float, float]:
    """Return the position of a number, typed text or a channel's name, and its reach.

    A channel within the reach is the one that is meant: it agrees with the digits that were given,
    or lies within 20 ppm, or is the nearer of two samples of a profile.
    """
    if (named := _named(cube, ion)) is not None:
        return float(cube.axis[named]), 0.0
    text = f"{float(ion):.8f}".rstrip("0") if isinstance(ion, Real | np.ndarray) else str(ion)
    found = re.fullmatch(rf"(?:m/z)?\s*(-?){NUMBER}", text.strip().casefold())
    if not found or np.isinf(position := float(found[1] + found[2].replace(",", "."))):
        raise InputError(f"'{str(ion).strip()}' is not a position, nor the name of a channel.")
    axis, rounding = _rising(cube)
    reach = max(10.0 ** -len(found[3] or ""), _SAME_ION * abs(position), rounding / 2)
    if len(axis) > 1 and cube.representation == "profile":
        place = int(np.clip(np.searchsorted(axis, position) - 1, 0, len(axis) - 2))
        reach = max(reach, float(np.median(np.diff(axis[max(place - 3, 0) : place + 5]))))
    return position if isinstance(ion, str) else float(ion), reach


def summing(members: Sequence[np.ndarray] | np.ndarray, n_channels: int) -> sparse.csr_array:
    """Return a row for each set of channels, with 1 at them."""
    starts = np.cumsum([0, *map(len, members)])
    channels = np.concatenate([np.zeros(0, int), *members])
    ones = np.ones(len(channels), np.float32)
    return sparse.csr_array((ones, channels, starts), (len(members), n_channels))


def channels_in(axis: np.ndarray, prepared_axis: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the channels of the cube as given, since a recipe may have made others."""
    if np.array_equal(axis, prepared_axis):
        return chosen
    order = np.argsort(axis, kind="stable")
    if len(axis) == len(prepared_axis) and np.array_equal(
        order, prepared_axis.argsort(kind="stable")
    ):
        return chosen  # the same channels, recalibrated
    return order[nearest(axis[order], prepared_axis[chosen])]


def channel_columns(cube: Cube, prepared: Cube, chosen: np.ndarray) -> dict[str, np.ndarray]:
    """Return the columns by which a table names channels of a cube that has been preprocessed."""
    names = np.array(prepared.channel_names, object)
    return {
        "channel": channels_in(cube.axis, prepared.axis, chosen),
        **({"channel_name": names[chosen]} if len(names) else {}),
        "position": prepared.axis[chosen],
    }


def _rising(cube: Cube) -> tuple[np.ndarray, float]:
    """Return the sorted axis and its rounding, which each ion of a long list asks for."""
    if cube not in _axes:
        _axes[cube] = np.sort(cube.axis), rounding_of(cube.axis)
    return _axes[cube]


def _named(cube: Cube, ion: Any) -> int | None:
    """Return the channel of this name: as it is spelt, or else in any case."""
    if not isinstance(ion, str):
        return None
    if ion in cube.channel_names:
        return cube.channel_names.index(ion)
    names, text = [name.casefold() for name in cube.channel_names], ion.strip().casefold()
    return names.index(text) if text in names else None


def _check_tolerance(tolerance: Any) -> float:
    if not isinstance(tolerance, Real) or not 0 <= float(tolerance) < np.inf:
        raise InputError(f"The tolerance must be a number, 0 or more, not {tolerance!r}.")
    return float(tolerance)
