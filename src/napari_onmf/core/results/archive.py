"""The container of the saved files: a ZIP archive of one JSON record and plain NumPy arrays.

Members are stored without compression. Reading a file can therefore never take much more memory
than the file's own size, whatever it claims.
"""

import hashlib
import math
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.atomic import replacing
from napari_onmf.core.errors import InputError
from napari_onmf.core.results import tagged_json
from napari_onmf.core.version import VERSION

_NUMBERS = r"[<>|][biuf]\d"
_NPY_HEADER = re.compile(
    r"\{'descr': '(" + _NUMBERS + r")', 'fortran_order': (True|False), "
    r"'shape': \(([\d, ]*)\),? ?\}\s*"
)
# What zipfile, NumPy and our own checks raise on bytes that are not what they should be.
_DAMAGE = (
    zipfile.BadZipFile, ValueError, KeyError, TypeError, AttributeError, EOFError, OSError,
    RuntimeError, OverflowError,
)  # fmt: skip


class _NewerVersion(InputError):
    pass


@dataclass(frozen=True)
class ArchiveFormat:
    """One kind of saved file.

    Attributes
    ----------
    kind : str
        What it holds, such as ``"result"``. It names the format and its record.
    version : int
        The version that is written, and the newest that is read.
    remedy : str
        What a user can do if the file is damaged and has no copy.
    """

    kind: str
    version: int
    remedy: str

    def write(
        self,
        path: str | os.PathLike[str],
        record: Mapping[str, Any],
        arrays: Mapping[str, np.ndarray],
        unpack: Callable[[dict[str, Any], Callable[[str], np.ndarray]], object],
        last_look: Callable[[Path], None] | None = None,
    ) -> None:
        """Write a record and its arrays. A file that exists is replaced only by one that opens.

        Parameters
        ----------
        path, record, arrays
            The file, and what it is to hold.
        unpack : callable
            What a reader does with all that `reading` yields. It is tried first.
        last_look : callable, optional
            Given the complete file just before it takes the place of the last. It may raise.
        """
        header = {
            "format": f"napari-onmf {self.kind}",
            "version": self.version,
            "written_by": f"napari-onmf {VERSION}",
        }
        text = tagged_json.dumps({**header, **record})
        arrays = {name: np.asarray(array) for name, array in arrays.items()}
        try:
            for name, array in arrays.items():
                if not re.fullmatch(_NUMBERS, array.dtype.str):
                    raise ValueError(f"{name} is not an array of plain numbers")
            unpack(tagged_json.loads(text), arrays.__getitem__)
        except _DAMAGE as error:
            raise InputError(
                f"The {self.kind} cannot be saved, since it would not open again: "
                f"{str(error).rstrip('.')}. Nothing was replaced."
            ) from error
        with replacing(path) as temporary:
            with zipfile.ZipFile(temporary, "w") as archive:
                archive.writestr(zipfile.ZipInfo(f"{self.kind}.json"), text)
                for done, (name, array) in enumerate(arrays.items()):
                    progress.report("Saving", done, len(arrays))
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)
            if last_look is not None:
                last_look(temporary)

    @contextmanager
    def reading(
        self, path: str | os.PathLike[str]
    ) -> Iterator[tuple[dict[str, Any], Callable[[str], np.ndarray]]]:
        """Yield a file's record, and a function that reads one of its arrays by name.

        Raises
        ------
        InputError
            If the file is missing, damaged, of another kind or of a newer version. An error that
            the block raises on what it finds counts as damage.
        """
        path = Path(path).expanduser()
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        try:
            with zipfile.ZipFile(path) as archive:
                yield self._read_record(archive, path), partial(self._read_array, archive)
        except _NewerVersion as error:
            raise InputError(str(error)) from None
        except PermissionError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from error
        except _DAMAGE as error:
            raise InputError(
                f"{path.name} is damaged, or is not a napari-onmf {self.kind}: "
                f"{str(error).rstrip('.')}. Copy it again from where it was saved, or "
                f"{self.remedy}."
            ) from error

    def _read_record(self, archive: zipfile.ZipFile, path: Path) -> dict[str, Any]:
        size = path.stat().st_size
        member = _stored(archive.getinfo(f"{self.kind}.json"), size)
        record = tagged_json.loads(archive.read(member))
        if record["format"] != f"napari-onmf {self.kind}" or record["version"] < 1:
            raise ValueError("its record is of another format")
        if record["version"] > self.version:
            raise _NewerVersion(
                f"{path.name} is in {self.kind} format version {record['version']}, written by "
                f"{record.get('written_by', 'a newer napari-onmf')}. This napari-onmf reads up to "
                f"version {self.version}: upgrade it."
            )
        if sum(_stored(member, size).file_size for member in archive.infolist()) > size:
            raise ValueError("it declares more data than it holds")
        return record

    def _read_array(self, archive: zipfile.ZipFile, name: str) -> np.ndarray:
        progress.report(f"Opening the {self.kind}")
        raw = archive.read(f"{name}.npy")  # this also verifies the checksum
        # NumPy's own reader evaluates the header as Python, and allocates what it claims.
        start = 10 + int.from_bytes(raw[8:10], "little")
        header = _NPY_HEADER.fullmatch(raw[10:start].decode("latin-1"))
        if header is None or not raw.startswith(b"\x93NUMPY\x01"):
            raise ValueError(f"{name} is not an array of numbers")
        dtype, shape = np.dtype(header[1]), [int(n) for n in re.findall(r"\d+", header[3])]
        if math.prod(shape) * dtype.itemsize != len(raw) - start:
            raise ValueError(f"{name} declares a shape of {tuple(shape)} that its data do not fill")
        values = np.frombuffer(raw, dtype, offset=start).astype(dtype.newbyteorder("="))
        return values.reshape(shape, order="F" if header[2] == "True" else "C")


def archive_signature(path: Path) -> str:
    """Return a text that changes with any member of an archive, from the checksums that it lists.

    It is empty for a file that is no archive, or cannot be read.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            members = [(each.filename, each.file_size, each.CRC) for each in archive.infolist()]
    except _DAMAGE:
        return ""
    return hashlib.sha256(ascii(members).encode()).hexdigest()[:32]


def _stored(member: zipfile.ZipInfo, limit: int) -> zipfile.ZipInfo:
    if member.compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{member.filename} is compressed, which the format does not allow")
    if max(member.file_size, member.compress_size) > limit:
        raise ValueError(f"{member.filename} declares more data than the file holds")
    return member
