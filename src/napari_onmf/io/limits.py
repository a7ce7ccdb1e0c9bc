"""The largest input that is accepted, checked before any memory is set aside for it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from napari_onmf.core.errors import Cancelled, InputError

MAX_PIXELS = 200_000_000
MAX_CHANNELS = 10_000_000
MAX_VALUES = 10**12
MAX_HEADER_BYTES = 32 * 2**20
MAX_LOADED_BYTES = 4 * 2**30
MAX_CHUNK_BYTES = 2**30
MAX_TEXT_BYTES = 2**22  # of a list that may name the channels
MAX_LINE = 2**24  # characters
MAX_COLUMNS = 2_000_000
MAX_DEPTH = 64  # of groups within groups

# Beyond this size, a file that inflates like a run of zeros is more likely damaged than measured.
_ROOMY_BYTES, _MAX_INFLATION = 256 * 2**20, 500


def check_grid(name: str, shape: Sequence[int]) -> None:
    """Refuse a grid that is too large."""
    size = math.prod(map(int, shape))
    grid = " x ".join(f"{int(length):,}" for length in shape)
    if size > MAX_PIXELS:
        raise InputError(
            f"{name} claims a grid of {grid} pixels, above the limit of {MAX_PIXELS:,}. Check its "
            "size and coordinates, or export a smaller region."
        )


def check_channels(name: str, n_channels: int, n_pixels: int = 1) -> None:
    """Refuse too many channels, or too many values in all."""
    if n_channels > MAX_CHANNELS:
        raise InputError(
            f"{name} claims {n_channels:,} channels, above the limit of {MAX_CHANNELS:,}. Export "
            "it with peak picking or a narrower range."
        )
    if n_channels * n_pixels > MAX_VALUES:
        raise InputError(
            f"{name} claims {n_pixels:,} pixels of {n_channels:,} channels, above the limit of "
            f"{MAX_VALUES:,} values. Export a part of it."
        )


def check_shape(name: str, shape: Sequence[int]) -> None:
    """Refuse a cube of this shape, with the channels last, if it is empty or too large."""
    check_grid(name, shape[:-1])
    check_channels(name, shape[-1], math.prod(shape[:-1]))
    if min(shape) < 1:
        raise InputError(f"{name} is empty: it describes a cube of {' x '.join(map(str, shape))}.")


def check_loadable(name: str, n_bytes: int, stored_bytes: int | None = None) -> None:
    """Refuse to load ``n_bytes`` whole, from ``stored_bytes`` on disk, if that is too much."""
    if n_bytes > MAX_LOADED_BYTES:
        raise InputError(
            f"{name} would take {n_bytes:,} bytes of memory, above the limit of "
            f"{MAX_LOADED_BYTES:,} for a format that is loaded whole. Save it as imzML, ENVI, "
            ".npy, HDF5 or Zarr, which are read piece by piece."
        )
    if stored_bytes is not None:
        check_inflation(name, n_bytes, stored_bytes)


def check_inflation(name: str, n_bytes: int, stored_bytes: int) -> None:
    """Refuse a small file that claims to unpack to a huge one."""
    if n_bytes > max(_ROOMY_BYTES, _MAX_INFLATION * stored_bytes):
        raise InputError(
            f"{name} claims to unpack from {stored_bytes:,} to {n_bytes:,} bytes, above the limit "
            f"of {_MAX_INFLATION} times its size. If it is sound, save it without compression."
        )


def check_header(name: str, n_bytes: int) -> None:
    """Refuse a header that is far longer than any real one."""
    if n_bytes > MAX_HEADER_BYTES:
        raise InputError(
            f"{name} has a header or record above the limit of {MAX_HEADER_BYTES:,} bytes, so it "
            "is damaged or of another format. Export it again."
        )


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file of format ``kind`` into `InputError`."""
    try:
        yield
    except (InputError, Cancelled):
        raise
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(
            f"{path.name} cannot be opened ({error.strerror or error}). Check that it is still in "
            f"{path.absolute().parent} and that you may read it."
        ) from error
    except MemoryError as error:
        raise InputError(
            f"There is not enough memory to read {path.name}. Close other programs, or save it as "
            "imzML, ENVI, .npy, HDF5 or Zarr, which are read piece by piece."
        ) from error
    except Exception as error:  # decoders raise nearly every type there is
        raise InputError(
            f"{path.name} cannot be read as {kind} ({str(error) or type(error).__name__}). If it "
            "is damaged or cut short, copy or export it again."
        ) from error
