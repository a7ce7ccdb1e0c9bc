"""The arrays in an .ibd file: where they really lie, what type they really have, and reading."""

import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.io.cubes.imzml.index import Index
from napari_onmf.io.cubes.imzml.markup import Encoding
from napari_onmf.io.cubes.raw import BinaryFile
from napari_onmf.io.limits import check_channels

UUID_BYTES = 16
_ROLES = {"mz": "m/z", "values": "intensity"}
_WRAP = 2.0**32


@dataclass(frozen=True)
class Arrays:
    """The m/z or the intensity array of each of several spectra. Indexing selects spectra.

    Attributes
    ----------
    file : BinaryFile
        The .ibd file.
    dtype : numpy.dtype
        The type of the values.
    offsets, lengths : numpy.ndarray
        The first byte of each array, and its number of values.
    packed : numpy.ndarray or None
        The bytes that each takes, if they are compressed.
    """

    file: BinaryFile
    dtype: np.dtype
    offsets: np.ndarray
    lengths: np.ndarray
    packed: np.ndarray | None

    def __getitem__(self, index: Any) -> "Arrays":
        packed = None if self.packed is None else self.packed[index]
        return replace(
            self, offsets=self.offsets[index], lengths=self.lengths[index], packed=packed
        )

    def part(self, starts: Any, stops: Any) -> "Arrays":
        """Narrow uncompressed arrays to the values from ``starts`` to ``stops``."""
        lengths = np.minimum(stops, self.lengths) - np.minimum(starts, self.lengths)
        skipped = np.asarray(starts, np.int64) * self.dtype.itemsize
        return replace(self, offsets=self.offsets + skipped, lengths=lengths)

    def read(self) -> np.ndarray:
        """Return the values of all the arrays, end to end."""
        sizes = self.lengths * self.dtype.itemsize
        if self.packed is None:
            if len(sizes) and (sizes == sizes[0]).all():
                return self.file.rows(self.offsets, int(sizes[0])).reshape(-1).view(self.dtype)
            return self.file.pieces(self.offsets, sizes).view(self.dtype)
        streams = np.split(self.file.pieces(self.offsets, self.packed), np.cumsum(self.packed)[:-1])
        pieces = [_inflate(self.file, *pair) for pair in zip(streams, sizes.tolist(), strict=False)]
        if list(map(len, pieces)) != sizes.tolist():
            raise _bad_stream(self.file)
        return np.frombuffer(bytearray().join(pieces), self.dtype)


def locate_arrays(index: Index, file: BinaryFile, name: str) -> tuple[Arrays, Arrays, list[str]]:
    """Check the index of the imzML file ``name`` against its .ibd, and mend what is certain.

    Returns
    -------
    mz, intensities : Arrays
    notes : list of str
    """
    for role, title in _ROLES.items():
        if role not in index.encodings:
            raise InputError(f"{name} describes no {title} arrays. Export it again as imzML.")
        if (compression := index.encodings[role].compression) not in ("", "zlib"):
            raise InputError(f"{name} uses {compression}. Export it with zlib or no compression.")
    offsets = np.column_stack([_unwrapped(index.fields[role], file) for role in _ROLES])
    starts = np.unique(np.append(offsets[np.isfinite(offsets)], file.size))
    notes: list[str] = []
    described = []
    for role, column in zip(_ROLES, offsets.T, strict=True):
        room = np.append(starts, np.nan)[np.searchsorted(starts[:-1], column, "right")] - column
        described.append(_describe(index, role, column, room, file, name, notes))
    sizes = np.column_stack([size for _, _, size in described])
    offsets[sizes == 0] = UUID_BYTES
    if _overlap(offsets, sizes):
        offsets = _in_sequence(offsets, sizes, file, name)
        notes.append(
            note(
                "offsets_rebuilt",
                "Some offsets were missing or rounded, and were rebuilt from the lengths.",
            )
        )
    file.require(int((offsets + sizes).max()), name)
    arrays = []
    for role, (dtype, lengths, size), column in zip(_ROLES, described, offsets.T, strict=True):
        packed = size.astype(np.int64) if index.encodings[role].compression else None
        arrays.append(
            Arrays(file, dtype, column.astype(np.int64), lengths.astype(np.int64), packed)
        )
    return arrays[0], arrays[1], notes


def _unwrapped(offsets: np.ndarray, file: BinaryFile) -> np.ndarray:
    """Undo the overflow of a writer that counted bytes in 32 bits."""
    if file.size < _WRAP / 2 or not (np.abs(offsets) < _WRAP).all():
        return offsets
    offsets = offsets % _WRAP
    if file.size > _WRAP:
        offsets += _WRAP * np.cumsum(np.diff(offsets, prepend=0) < -_WRAP / 2)
    return offsets


def _describe(
    index: Index,
    role: str,
    offsets: np.ndarray,
    room: np.ndarray,
    file: BinaryFile,
    name: str,
    notes: list[str],
) -> tuple[np.dtype, np.ndarray, np.ndarray]:
    """Return the type of one kind of array, and the values and the bytes in each."""
    encoding = index.encodings[role]
    lengths, encoded = index.fields[f"{role}_length"], index.fields[f"{role}_bytes"]
    if np.isnan(lengths).all() and len(encoding.types) == 1 and not encoding.compression:
        lengths = encoded / np.dtype(encoding.types[0]).itemsize
    _check_counts(lengths, f"length of its {_ROLES[role]} array", name)
    check_channels(name, int(lengths.max()))
    filled = np.flatnonzero((lengths > 0) & (offsets >= 0) & (offsets < file.size))[:1000]
    packed = np.where(lengths > 0, np.where(encoded > 0, encoded, room), 0)
    if encoding.compression:
        _check_counts(packed, f"size of its {_ROLES[role]} array", name)
    sample, widths = b"", []
    if len(filled):
        first = filled[0]
        size = packed[first] if encoding.compression else min(8 * lengths[first], room[first])
        file.require(int(offsets[first] + size), name)
        sample = file.rows(np.array([int(offsets[first])]), int(size)).tobytes()
        if encoding.compression:
            sample = _inflate(file, sample, 8 * int(lengths[first]))
            widths = [len(sample) / lengths[first]] * 2
        else:
            widths = [np.median(sizes[filled] / lengths[filled]) for sizes in (encoded, room)]
    dtype = _settle_type(encoding, widths, sample)
    if dtype is None:
        raise InputError(
            f"{name} does not give a data type that fits its {_ROLES[role]} arrays. "
            "Export it again."
        )
    if encoding.types != (dtype.str.replace("|", "<"),):
        notes.append(
            note(
                "type_assumed",
                f"The {_ROLES[role]} arrays have no single declared type that fits their bytes, "
                f"which show them to be {dtype.name}.",
            )
        )
    return dtype, lengths, packed if encoding.compression else lengths * dtype.itemsize


def _settle_type(encoding: Encoding, widths: list[float], sample: bytes) -> np.dtype | None:
    """Choose by the bytes that a value takes: as declared, and up to the next array."""
    declared = [np.dtype(code) for code in encoding.types]
    # Where both measures agree they overrule the declaration; else either may confirm it.
    agreed = len(widths) == 2 and widths[0] == widths[1] and widths[0] in (4, 8)
    fitting = [dtype for width in widths[::-1] for dtype in declared if dtype.itemsize == width]
    if not fitting and agreed and not any(dtype.kind == "i" for dtype in declared):
        fitting = [np.dtype(f"<{kind}{int(widths[0])}") for kind in "fi"]
    if not fitting:
        return declared[0] if len(declared) == 1 and not agreed else None
    rivals = {dtype.kind: dtype for dtype in fitting if dtype.itemsize == fitting[0].itemsize}
    if len(rivals) == 1:
        return fitting[0]
    # Counts that are read as floats come out smaller than the smallest normal number.
    floats = np.frombuffer(sample, rivals["f"], len(sample) // rivals["f"].itemsize)
    tiny = floats.any() and (np.abs(floats) < np.finfo(floats.dtype).tiny).all()
    return rivals["i" if tiny else "f"]


def _check_counts(counts: np.ndarray, what: str, name: str) -> None:
    bad = ~((counts >= 0) & (counts < 2.0**53) & (counts == np.floor(counts)))
    if bad.any():
        raise InputError(
            f"Spectrum {bad.argmax() + 1:,} of {name} does not give the {what}. The file is "
            "damaged: copy or export it again."
        )


def _overlap(offsets: np.ndarray, sizes: np.ndarray) -> bool:
    """Return whether some array has no usable offset, or starts inside another."""
    if not ((offsets >= 0) & (offsets < 2.0**53) & (offsets == np.floor(offsets))).all():
        return True
    shared = offsets[:, 0] == offsets[0, 0]
    own = (sizes > 0) & np.column_stack([~shared, np.ones_like(shared)])
    own[0, 0] = sizes[0, 0] > 0
    order = np.argsort(offsets[own], kind="stable")
    steps = np.diff(offsets[own][order])
    return bool(((steps > 0) & (steps < sizes[own][order][:-1])).any())


def _in_sequence(offsets: np.ndarray, sizes: np.ndarray, file: BinaryFile, name: str) -> np.ndarray:
    """Lay the arrays end to end, if that fills the file and agrees with the offsets known."""
    shared = np.flatnonzero(offsets[:, 0] == offsets[0, 0])[1:]
    own = sizes.copy()
    own[shared, 0] = 0
    rebuilt = UUID_BYTES + np.cumsum(own).reshape(own.shape) - own
    rebuilt[shared, 0] = UUID_BYTES
    known = np.isfinite(offsets) & (offsets >= 0) & (sizes > 0)
    agrees = np.allclose(rebuilt[known], offsets[known], rtol=1e-3, atol=0)
    if agrees:
        file.require(UUID_BYTES + int(own.sum()), name)
    if not agrees or UUID_BYTES + own.sum() != file.size:
        raise InputError(
            f"The offsets in {name} are missing or overlap, and the lengths of its arrays do not "
            f"account for the {file.size:,} bytes of {file.path.name}. Export it again."
        )
    return rebuilt


def _inflate(file: BinaryFile, stream: Any, limit: int) -> bytes:
    if not limit:
        return b""
    inflater = zlib.decompressobj()
    try:
        values = inflater.decompress(stream, limit + 1)
    except zlib.error as error:
        raise _bad_stream(file) from error
    if len(values) > limit or not inflater.eof:
        raise _bad_stream(file)
    return values


def _bad_stream(file: BinaryFile) -> InputError:
    return InputError(
        f"A compressed spectrum in {file.path.name} is damaged, or does not inflate to its "
        "declared length. Copy or export the file again."
    )
