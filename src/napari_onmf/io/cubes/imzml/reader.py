"""Open an imzML file and its .ibd as a cube."""

import math
import numbers
import re
from dataclasses import asdict, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.cube import Cube
from napari_onmf.core.diagnostics import note
from napari_onmf.core.disk_cache import entry_key, remembered
from napari_onmf.core.errors import InputError
from napari_onmf.core.source import SpectraSource
from napari_onmf.io.cubes.imzml.arrays import UUID_BYTES, Arrays, locate_arrays
from napari_onmf.io.cubes.imzml.binning import Bins, Peaks, estimate_ppm, find_bins, scan_ppm
from napari_onmf.io.cubes.imzml.grid import lay_out
from napari_onmf.io.cubes.imzml.index import read_index
from napari_onmf.io.cubes.imzml.markup import Header
from napari_onmf.io.cubes.imzml.sources import BinnedSource, SharedAxisSource, peak_edges, read_both
from napari_onmf.io.cubes.raw import BinaryFile, beside
from napari_onmf.io.cubes.scans import Wanted

_MAX_UNALIGNED_SHARE = 0.01
_SAMPLE_SPECTRA, _SAMPLE_PEAKS = 128, 2_000_000


def read(
    path: Path,
    bin_width: float | None = None,
    bin_unit: str = "ppm",
    polarity: str | None = None,
    ms_level: int | None = None,
    ask: bool = False,
) -> Cube:
    """Open an imzML file, given either it or its .ibd."""
    unit = checked_bin_unit(bin_width, bin_unit)
    xml, ibd = _partner(path, ".imzML"), BinaryFile.at(_partner(path, ".ibd"))
    index = read_index(xml)
    mz, values, notes = locate_arrays(index, ibd, xml.name)
    notes += _check_uuid(index.header, ibd)
    aligned = _aligned(mz, values, xml.name, notes)
    wanted = Wanted(polarity, ms_level, ask)

    def content(number: int) -> bytes:
        return b"".join(part[number : number + 1].read().tobytes() for part in (mz, values))

    placement, geometry, found = lay_out(index, aligned, wanted, xml.name, notes, content)
    order = placement.order
    values = values[order]
    mz = mz[order].part(0, values.lengths)  # an empty spectrum may still point to the shared axis

    axis = _shared_axis(mz, xml) if bin_width is None else None
    source: SpectraSource
    if axis is not None:
        source = SharedAxisSource(xml, values, placement.starts, len(axis))
    else:
        source, axis = binned_source(
            xml, mz, values, placement.starts, bin_width, unit, notes, "mobility" in index.encodings
        )
    cube = Cube(source, placement.mask, axis, "m/z", "", geometry, polarity=found)
    return replace(cube, path=xml, notes=tuple(notes))


def checked_bin_unit(bin_width: float | None, bin_unit: str) -> str:
    """Check the two options of binning, and return the unit as it is spelt here."""
    unit = {"ppm": "ppm", "da": "Da"}.get(str(bin_unit).lower())
    if unit is None:
        raise InputError(f"bin_unit must be 'ppm' or 'Da', not {bin_unit!r}.")
    if bin_width is not None and not (
        isinstance(bin_width, numbers.Real) and 0 < bin_width < math.inf
    ):
        raise InputError(f"bin_width must be a positive number, not {bin_width!r}.")
    return unit


def binned_source(
    index: Path,
    mz: Arrays,
    values: Arrays,
    starts: np.ndarray | None,
    width: float | None,
    unit: str,
    notes: list[str],
    has_mobility: bool,
) -> tuple[BinnedSource, np.ndarray]:
    """Return spectra that have their own m/z values in common bins, and the m/z of those."""

    def find() -> dict[str, Any]:
        bins, axis = _bin(mz, values, width, unit, index.name, has_mobility)
        return {"axis": axis, **asdict(bins)}

    key = entry_key("bins", (index, values.file.path), values.offsets, width, unit, has_mobility)
    found = dict(remembered(key, find))
    axis, bins = found.pop("axis"), Bins(**found)
    if has_mobility or bins.joins_scans:
        notes.append(note("mobility_summed", "Ion mobility was summed over."))
    told = f"Peaks were gathered in {len(axis):,} bins of {bins.width:.3g} {bins.unit}."
    notes.append(note("peaks_binned", f"{told} The bin width can be chosen when opening the file."))
    return BinnedSource(index, mz, values, starts, bins), axis


def _partner(path: Path, suffix: str) -> Path:
    if (path.suffix.lower() == ".ibd") == (suffix == ".ibd"):  # the XML may have any ending
        return path
    wanted = path.with_name(re.sub(r"(?i)\.imzml$", "", path.stem) + suffix)
    if suffix == ".ibd" and (found := beside(path, path.stem + suffix)):
        return found
    if found := beside(path, wanted.name):
        return found
    raise InputError(
        f"{wanted.name} is missing. {path.name} is one half of a pair: put both files in the same "
        "folder, under the same name."
    )


def _check_uuid(header: Header, ibd: BinaryFile) -> list[str]:
    declared = [re.sub(r"[^0-9a-f]", "", text.lower()) for text in header.values("IMS:1000080")]
    if not any(declared) or ibd.size < UUID_BYTES:
        return []
    found = ibd.rows(np.array([0]), UUID_BYTES).tobytes()
    as_windows_writes = found[3::-1] + found[5:3:-1] + found[7:5:-1] + found[8:]
    if found.hex() in declared or as_windows_writes.hex() in declared:
        return []
    return [
        note(
            "uuid_mismatch",
            f"{ibd.path.name} has another UUID than the imzML names. Check that they are a pair.",
        )
    ]


def _aligned(mz: Arrays, values: Arrays, name: str, notes: list[str]) -> np.ndarray:
    """Return the spectra that have an m/z for each intensity."""
    unequal = (mz.lengths != values.lengths) & (values.lengths > 0)
    if unequal.any():
        first = unequal.argmax()
        fault = (
            f"{unequal.sum():,} of the {len(unequal):,} spectra in {name} have arrays of unequal "
            f"length (spectrum {first + 1:,}: {mz.lengths[first]:,} m/z values, "
            f"{values.lengths[first]:,} intensities), so their peaks cannot be aligned."
        )
        if unequal.mean() > _MAX_UNALIGNED_SHARE:
            raise InputError(f"{fault} Export the file again, in processed mode.")
        notes.append(note("spectra_left_out", f"{fault} They were left out."))
    return np.flatnonzero(~unequal)


def _shared_axis(mz: Arrays, xml: Path) -> np.ndarray | None:
    """Return the m/z values if every spectrum has the same, whatever the file's flag says."""
    mz = mz[mz.lengths > 0]
    if not len(mz.lengths) or (mz.lengths != mz.lengths[0]).any():
        return None
    mz = mz[np.unique(mz.offsets, return_index=True)[1]]
    axis = mz[:1].read()
    if not np.isfinite(axis).all():
        raise InputError(
            f"{xml.name} has impossible m/z values, so it is damaged. Export it again."
        )

    def compare() -> dict[str, bool]:
        for start, stop in pairwise(peak_edges(mz.lengths)):
            progress.report("Comparing m/z axes", start, len(mz.lengths))
            if (mz[start:stop].read().reshape(-1, len(axis)) != axis).any():
                return {"shared": False}
        return {"shared": True}

    key = entry_key("axis", (xml, mz.file.path), mz.offsets) if len(mz.offsets) > 1 else None
    return axis.astype(float) if remembered(key, compare)["shared"] else None


def _bin(
    mz: Arrays, values: Arrays, width: float | None, unit: str, name: str, has_mobility: bool
) -> tuple[Bins, np.ndarray]:
    def read_block(start: int, stop: int) -> Peaks:
        return read_both(mz[start:stop], values[start:stop])

    blocks = [partial(read_block, *ends) for ends in pairwise(peak_edges(mz.lengths))]
    if width is not None:
        return find_bins(blocks, float(width), unit, False, name)
    filled = np.flatnonzero(mz.lengths)
    count = int(np.clip(_SAMPLE_PEAKS // (mz.lengths.max() + 1), 2, _SAMPLE_SPECTRA))
    # In no order, so that drift across the section counts as jitter too.
    sample = np.random.default_rng(0).permutation(filled)[:count, None]
    spectra = [(mz[one].read(), values[one].read()) for one in sample]
    scans = scan_ppm(spectra, has_mobility)
    return find_bins(blocks, scans or estimate_ppm(spectra), "ppm", True, name, bool(scans))
