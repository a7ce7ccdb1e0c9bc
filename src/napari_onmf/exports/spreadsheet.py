"""Write a table as CSV that a spreadsheet opens without running any of it."""

import codecs
import os
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from napari_onmf.core import progress
from napari_onmf.core.atomic import replacing

# Where the list separator is a semicolon or a tab, a cell may also start after one of those.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=\s*[=+\-@])")
_CELLS_AT_ONCE = 100_000


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str], *, index: bool = False) -> None:
    """Write a table atomically. Text such as ``=A1`` gets an apostrophe, and so stays text.

    Parameters
    ----------
    table : pandas.DataFrame
        It is not changed.
    path : path-like
        The file. It is UTF-8, with the byte-order mark that Excel needs if it is not plain ASCII.
    index : bool
        Whether the index becomes the first column.
    """
    with replacing(path) as temporary, open(temporary, "wb") as file:
        file.writelines(csv_blocks(table, index))


def csv_blocks(table: pd.DataFrame, index: bool = False) -> Iterator[bytes]:
    """Yield what `write_csv` writes, some rows at a time."""
    table = table.reset_index(allow_duplicates=True) if index else table.copy(deep=False)
    table.columns = pd.Index([_as_text(name) for name in table.columns], dtype=object)
    plain = all(str(name).isascii() for name in table.columns)
    for place, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            codes, values = pd.factorize(table.iloc[:, place])
            texts = pd.Series([*map(_as_text, values), None], dtype=object)  # -1 is a missing value
            table.isetitem(place, texts.to_numpy()[codes])
            plain = plain and all(str(text).isascii() for text in texts)
    if not plain:
        yield codecs.BOM_UTF8
    step = max(_CELLS_AT_ONCE // max(table.shape[1], 1), 1)
    for start in range(0, max(len(table), 1), step):
        progress.report("Writing the table", start, len(table))
        rows = table.iloc[start : start + step]
        text = rows.to_csv(index=False, header=start == 0, lineterminator="\r\n")
        yield text.encode("utf-8", "replace")


def _as_text(value: Any) -> Any:
    return _FORMULA.sub(r"\1'", value) if isinstance(value, str) else value
