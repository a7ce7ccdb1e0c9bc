"""The two tables that SCiLS Lab exports: spectra, and a list of spots with stage positions."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from napari_onmf.core.errors import AmbiguousInputError, InputError
from napari_onmf.io.cubes.spectral_axis import SpectralAxis, axis_from_labels
from napari_onmf.io.text.decoding import peek_text
from napari_onmf.io.text.table import TextTable
from napari_onmf.io.text.table_layout import read_table

_SPOT = re.compile(r"(spot[ _.]*)?([0-9]{1,15})(?:[.,]0*)?", re.I)
_SPOT_LIST = re.compile(r"spot[ _.]?index\W+[xy]\b|\b[xy]\W+spot[ _.]?index", re.I | re.M)
_SPECTRA = re.compile(
    r"spot[ _.]*\d+\W+spot[ _.]*\d|^\W*(m/?z|spot[ _.]?index)(\W+\d[\d.,]*+){2}"
    r"|^\W*spot[ _.]*\d+\W+\d",
    re.I | re.M,
)
_FEATURE_LIST = re.compile(r"^\W*m/?z\W+interval width", re.I | re.M)
_SUFFIXES = (".csv", ".tsv", ".txt", ".gz")


@dataclass(frozen=True)
class Spectra:
    """A table of spectra by spot.

    ``named`` is whether the spots are written ``Spot n``. ``spot_columns`` is empty where each
    spectrum is a row.
    """

    table: TextTable
    spots: np.ndarray
    named: bool
    spot_columns: list[int]

    def read(self) -> tuple[np.ndarray, SpectralAxis]:
        """Return the (spots, channels) values and their m/z."""
        if self.spot_columns:
            mz, values = self.table.number_groups([self.table.find("m/z") or 0], self.spot_columns)
            if np.isfinite(mz).all():
                return values.T, SpectralAxis(mz[:, 0], "m/z")
        elif labelled := axis_from_labels(self.table.header[1:], "m/z"):
            return self.table.numbers(range(1, len(self.table.header))), labelled
        raise InputError(f"{self.table.name} lacks some of its m/z values. Export it again.")


def looks_like_scils(start: str) -> bool:
    """Return whether a file that starts with this text is one of SCiLS Lab's tables."""
    return any(pattern.search(start) for pattern in (_SPOT_LIST, _SPECTRA, _FEATURE_LIST))


def refuse_feature_list(path: Path) -> None:
    """Raise `InputError` if the file is a feature list, which is easily exported by mistake."""
    if _FEATURE_LIST.search(peek_text(path)):
        raise InputError(
            f"{path.name} is a SCiLS feature list, which has no pixels. Export the region's "
            "spectra and its spots as CSV, or export imzML."
        )


def as_spectra(table: TextTable) -> Spectra | None:
    """Return the table as spectra by spot, in columns or in rows, if that is what it holds."""
    titles = [_SPOT.fullmatch(title) for title in table.header]
    columns = {column: int(match[2]) for column, match in enumerate(titles) if match and match[1]}
    if columns:
        return Spectra(table, np.array(list(columns.values())), True, list(columns))
    first = _SPOT.fullmatch(table.sample[0][0])
    if not first or not (first[1] or table.keys[0] in ("mz", "spotindex", "spot")):
        return None
    labels = table.text(0)
    found = [match for label in labels if (match := _SPOT.fullmatch(label))]
    if len(found) < len(labels):
        return None
    return Spectra(table, np.array([int(match[2]) for match in found]), bool(found[0][1]), [])


def find_spot_list(
    path: Path, spectra: Spectra, variable: str | None
) -> tuple[TextTable, np.ndarray]:
    """Return the spot list beside a file of spectra, and its row for each spectrum."""
    fitting = {}
    for other, table in _neighbours(path, _SPOT_LIST):
        if (rows := _rows(spectra, table)) is not None:
            fitting[other] = table, rows
    if not fitting:
        raise InputError(
            f"{path.name} holds spectra but not their positions, and no spot list in its folder "
            "has all its spots. Export the region's spots from SCiLS Lab (Spot index, x, y) into "
            "the same folder."
        )
    return fitting[_choose(path, list(fitting), variable)]


def find_spectra(path: Path, spots: TextTable, variable: str | None) -> tuple[Spectra, np.ndarray]:
    """Return the spectra beside a spot list, and the list's row for each spectrum."""
    fitting = {}
    for other, table in _neighbours(path, _SPECTRA):
        spectra = as_spectra(table)
        if spectra and (rows := _rows(spectra, spots)) is not None:
            fitting[other] = spectra, rows
    if not fitting:
        raise InputError(
            f"{path.name} is a spot list, and no readable file in its folder holds the spectra of "
            "its spots. Export them from SCiLS Lab into the same folder, and open that file."
        )
    return fitting[_choose(path, list(fitting), variable)]


def possible_spectra(path: Path) -> list[Path]:
    """Return the files that could hold the spectra of a spot list; none if it is no spot list."""
    return _files_beside(path, _SPECTRA) if _starts_like(path, _SPOT_LIST) else []


def _starts_like(path: Path, pattern: re.Pattern[str]) -> bool:
    with suppress(OSError, InputError):
        is_table = path.suffix.lower() in _SUFFIXES and path.is_file()
        return is_table and pattern.search(peek_text(path)) is not None
    return False


def _files_beside(path: Path, pattern: re.Pattern[str]) -> list[Path]:
    others = (other for other in sorted(path.parent.iterdir()) if other != path)
    return [other for other in others if _starts_like(other, pattern)]


def _neighbours(path: Path, pattern: re.Pattern[str]) -> Iterator[tuple[Path, TextTable]]:
    for other in _files_beside(path, pattern):
        try:
            yield other, read_table(other)
        except (InputError, OSError):  # another export's faults do not concern this one
            continue


def _rows(spectra: Spectra, spots: TextTable) -> np.ndarray | None:
    column = spots.find("spot index")
    if column is None or spots.find("x") is None or spots.find("y") is None:
        return None
    indices = spots.numbers([column])[:, 0]
    order = np.argsort(indices)
    # SCiLS counts its spots from 0, but names them from 1.
    for shift in (1, 0) if spectra.named else (0, 1):
        wanted = spectra.spots - shift
        rows = order[np.searchsorted(indices[order], wanted).clip(max=len(order) - 1)]
        if (indices[rows] == wanted).all():
            return rows
    return None


def _shared_start(one: str, other: str) -> int:
    return next(n for n, pair in enumerate(zip_longest(one, other)) if pair[0] != pair[1])


def _choose(path: Path, fitting: list[Path], variable: str | None) -> Path:
    """Return the partner that the user named, or else the one most alike in name."""
    if variable is not None:
        closest = [other for other in fitting if other.name == variable]
    else:
        shared = {other: _shared_start(other.name, path.name) for other in fitting}
        closest = [other for other in fitting if shared[other] == max(shared.values())]
    if len(closest) == 1:
        return closest[0]
    raise AmbiguousInputError(
        f"{path.name} can be paired with {' or '.join(other.name for other in fitting)}. Choose "
        "by giving the file's name as variable=.",
        "variable",
        {other.name: other.name for other in fitting},
    )
