"""Features as users list them: typed, in a table, or in a file of names and m/z."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from napari_onmf.core.atomic import protect
from napari_onmf.core.errors import InputError
from napari_onmf.io.text.cells import MISSING, SEPARATORS, is_number, split_cells, title_key
from napari_onmf.io.text.records import read_records
from napari_onmf.molecules.adducts import as_adduct
from napari_onmf.molecules.read import TITLES

LIST_SUFFIXES = (".csv", ".tsv", ".txt")

_MOST_FEATURES = 100_000
_HEADER_WITHIN = 30  # lines
_TITLES = {
    "name": ("feature", "featurename", "channelname", *TITLES["name"], "annotation"),
    "query": ("query",),
    "position": ("position", *TITLES["mz"], "mzvalue", "centroid", "wavelength", "wavenumber"),
    "mass": TITLES["mass"],
    "formula": TITLES["formula"],
    "adduct": TITLES["adduct"],
    "tolerance": ("tolerance", "intervalwidth", "tol", "toleranceda"),
    "ppm": ("toleranceppm", "tolppm"),
}
_NUMBERED = re.compile(r"(m/?z|spot|pixel|x)?[ ._]*\d[\d.,]*(_y\d+)?", re.IGNORECASE)
_PLACES = {"x", "y", "row", "col", "spot", "spotindex", "file", "path"}


class Feature(NamedTuple):
    """Something to show or measure in each pixel.

    Attributes
    ----------
    query : str
        What the search box takes: a position, a name, a formula with its adduct, "TIC", "a/b" or
        "(a-b)/(a+b)". A position, name or formula may end in a tolerance, as "± 10 ppm".
    name : str
        What the user calls it, if not by its query.
    """

    query: str
    name: str = ""

    @property
    def title(self) -> str:
        """What stands for it in tables and captions."""
        return self.name or self.query

    @classmethod
    def at(cls, position: float, tolerance: float = 0.0, name: str = "") -> "Feature":
        """Return the feature of a place on the axis."""
        window = f" ± {tolerance:.10g}" if tolerance else ""
        return cls(f"{position:.10g}{window}", name)


def as_features(given: Any) -> list[Feature]:
    """Return one feature or a list of them, a dict by name, a table or a file as features."""
    names_file = isinstance(given, str) and given.lower().endswith(LIST_SUFFIXES)
    if names_file or isinstance(given, os.PathLike):
        return read_features(given)
    if isinstance(given, Mapping) and all(pd.api.types.is_list_like(v) for v in given.values()):
        given = pd.DataFrame(dict(given))
    if isinstance(given, pd.DataFrame):
        features = _of_table([str(title) for title in given.columns], given.to_numpy(object))
    elif isinstance(given, Mapping):
        features = [as_feature(value)._replace(name=str(name)) for name, value in given.items()]
    elif isinstance(given, str | Feature) or not isinstance(given, Iterable):
        features = [as_feature(given)]
    else:
        features = [as_feature(each) for each in given]
    if not features:
        raise InputError("No feature was given. Name a position, a molecule or a ratio.")
    return features


def with_distinct_titles(features: Iterable[Feature]) -> list[Feature]:
    """Return each feature once. Where a name stands for several, their queries tell them apart."""
    features = list(dict.fromkeys(features))
    counts = Counter(feature.title for feature in features)
    return [
        f._replace(name=f"{f.name} ({f.query})") if f.name and counts[f.name] > 1 else f
        for f in features
    ]


def read_features(path: str | os.PathLike[str]) -> list[Feature]:
    """Read a delimited list. Without a header, a line holds a name, a position, or both."""
    path = Path(path).expanduser()
    lines = _lines(path, _MOST_FEATURES + 1)
    if len(lines) > _MOST_FEATURES:
        raise InputError(f"{path.name} has more than {_MOST_FEATURES:,} lines. List fewer.")
    protect([path], "the list of features")
    if (header := _header(lines)) is not None:
        start, separator = header
        rows = [split_cells(line, separator) for line in _uncommented(lines[start + 1 :])]
        titles = _titles(lines[start], separator)
        if len(titles) == 1:  # commas are then decimal marks, or part of a name
            rows = [[",".join(row)] for row in rows] if separator == "," else rows
        elif long := next((row for row in rows if any(row[len(titles) :])), None):
            raise InputError(
                f"A line of {path.name} has more cells than the header: {separator.join(long)[:60]}"
                ". Put quotes round a name or a number that holds the separator."
            )
        features = _of_table(titles, rows)
    else:
        features = [_of_line(line, path.name) for line in _uncommented(lines)]
    if not features:
        raise InputError(f"{path.name} lists no features. Give a name and an m/z on each line.")
    return features


def is_feature_list(path: Path) -> bool:
    """Return whether a dropped file lists features, and not pixels, classes or sections."""
    if path.suffix.lower() not in LIST_SUFFIXES:
        return False
    try:
        lines = _lines(path, 2 * _HEADER_WITHIN)
        if (header := _header(lines)) is not None:
            titles = _titles(lines[header[0]], header[1])
            has_spectra = sum(bool(_NUMBERED.fullmatch(title)) for title in titles) > 3
            return not has_spectra and not _PLACES & set(map(title_key, titles))
        features = [_of_line(line, path.name) for line in _uncommented(lines)]
    except (InputError, OSError):
        return False
    return bool(features) and all(re.search(r"\d[.:]\d|\d\d,\d\d", f.query) for f in features[1:])


def _lines(path: Path, most: int) -> list[str]:
    with closing(read_records(path, [])) as blocks:
        return list(islice((text for block in blocks for text in block.texts), most))


def _uncommented(lines: list[str]) -> list[str]:
    return [line for line in lines if not line.lstrip().startswith(("#", "sep="))]


def _titles(line: str, separator: str) -> list[str]:
    return split_cells(line.lstrip("# "), separator)


def _header(lines: list[str]) -> tuple[int, str] | None:
    """Return the line and the separator that give the most known titles, if any gives one."""
    counts = {
        (number, separator): len(_columns(titles))
        for number, line in enumerate(lines[:_HEADER_WITHIN])
        for separator in SEPARATORS[:-1]
        if not any(map(is_number, titles := _titles(line, separator)))
    }
    best = max(counts, key=counts.__getitem__, default=None)
    return best if best is not None and counts[best] else None


def _columns(titles: list[str]) -> dict[str, int]:
    keys = [title_key(title) for title in titles]
    if "cluster" in keys:  # in a table of markers, "name" is the region's
        keys = ["" if key == "name" else key for key in keys]
    found = {
        field: next(
            (at for p in wanted for at, key in enumerate(keys) if re.fullmatch(p, key)), None
        )
        for field, wanted in _TITLES.items()
    }
    columns = {field: place for field, place in found.items() if place is not None}
    if "tolerance" in columns and "ppm" in titles[columns["tolerance"]].lower():
        columns["ppm"] = columns.pop("tolerance")
    return columns if columns.keys() & {"name", "position", "mass", "formula"} else {}


def _of_table(titles: list[str], rows: Iterable[Any]) -> list[Feature]:
    if not (columns := _columns(titles)):
        raise InputError("A table of features needs a column 'name', 'm/z' or 'formula'.")
    cells = ({f: _text(row[at]) for f, at in columns.items() if at < len(row)} for row in rows)
    return list(dict.fromkeys(feature for row in cells if (feature := _of_row(**row)).query))


def _of_row(
    name: str = "",
    query: str = "",
    position: str = "",
    mass: str = "",
    formula: str = "",
    adduct: str = "",
    tolerance: str = "",
    ppm: str = "",
) -> Feature:
    adduct = as_adduct(adduct) or adduct
    # Beside an adduct a "mass" is the neutral one. Alone, it is what people call an m/z.
    query = query or position or f"{formula or mass or name} {adduct}".strip()
    width = f"{ppm} ppm" if ppm else tolerance
    if query and width and not re.fullmatch(r"0*[.,]?0*( ppm)?", width):
        query += f" ± {width}"
    return Feature(query, "" if name == query else name)


def _of_line(line: str, file: str) -> Feature:
    line = line.strip()
    if is_number(line) and line.count(",") + line.count(".") < 2:
        return Feature(line)
    separator = next((s for s in SEPARATORS[:-1] if s in line), None)
    cells = split_cells(line, separator) if separator else line.rsplit(maxsplit=1)
    numbers = [cell for cell in cells if is_number(cell)]
    names = [cell for cell in cells if cell and not is_number(cell)]
    if len(numbers) > 1 or len(names) > 2:
        raise InputError(
            f"{file} has no header, and its line '{line[:60]}' holds more than a name and a "
            "position. Title its columns 'name' and 'm/z'."
        )
    return Feature(numbers[0], " ".join(names)) if numbers else Feature(line.strip('"'))


def _text(cell: Any) -> str:
    if pd.isna(cell):
        return ""
    text = Feature.at(float(cell)).query if isinstance(cell, Real) else str(cell).strip()
    return "" if text.lower() in MISSING else text


def as_feature(given: Any) -> Feature:
    """Return text, a position, or a pair of a position and a tolerance as one feature."""
    if isinstance(given, Feature):
        return given
    if isinstance(given, str):
        return Feature(given.strip())
    if isinstance(given, Real) and not isinstance(given, bool):
        return Feature.at(float(given))
    pair = given if isinstance(given, tuple | list) and len(given) == 2 else (None, None)
    if isinstance(pair[1], Real) and isinstance(pair[0], Real):
        return Feature.at(float(pair[0]), float(pair[1]))
    raise InputError(f"{given!r} is no feature. Give a position, a name, or a ratio as 'a/b'.")
