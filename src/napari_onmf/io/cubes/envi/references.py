"""The dark and white references that Specim's cameras record beside a scan."""

from pathlib import Path

import numpy as np

from napari_onmf.core import progress
from napari_onmf.core.diagnostics import Remedy, note
from napari_onmf.core.errors import AmbiguousInputError, InputError
from napari_onmf.io.cubes.coding import Coding
from napari_onmf.io.cubes.raw import RawArray, beside

_ROLES = ("DARKREF", "WHITEREF")
_NOT_SCANS = (*_ROLES, "WHITEDARKREF", ".")


def scans_in(folder: Path) -> list[Path]:
    """Return the headers of the scans in a Specim folder, or in its ``capture`` folder itself."""
    places = [place for place in (folder, *folder.iterdir()) if place.name.lower() == "capture"]
    return [
        path
        for place in filter(Path.is_dir, places)
        for path in sorted(place.iterdir())
        if path.suffix.lower() == ".hdr" and not path.name.upper().startswith(_NOT_SCANS)
    ]


def scan_in(folder: Path) -> Path:
    """Return the header of the one scan in a Specim folder."""
    scans = scans_in(folder)
    if len(scans) > 1:
        names = ", ".join(scan.name for scan in scans[:12])
        raise InputError(
            f"{folder.name} holds several scans ({names}). Open the one that you mean."
        )
    return scans[0]


def files_beside(header: Path) -> tuple[Path, ...]:
    """Return all files of a scan's references, which belong to it even if they are not applied."""
    stems = {found.stem.lower() for found in _headers(header).values()}
    others = sorted(header.parent.iterdir()) if stems else []
    return tuple(other for other in others if other.stem.lower() in stems)


def wanted(header: Path, reflectance: bool | None, ask: bool, notes: list[str]) -> dict[str, Path]:
    """Return the headers of the references that are to be applied."""
    found = _headers(header)
    names = " and ".join(path.name for path in found.values())
    if reflectance and "WHITEREF" not in found:
        raise InputError(
            f"Reflectance needs a white reference, WHITEREF_{header.name}, beside the scan. Put "
            "it there, or leave reflectance out."
        )
    if reflectance is None and "WHITEREF" in found:
        if ask:
            raise AmbiguousInputError(
                f"{header.name} holds raw counts, and the references {names} lie beside it.",
                "reflectance",
                {"Reflectance, from the references": True, "Raw counts": False},
            )
        notes.append(
            note(
                "raw_counts",
                f"Values are raw counts: the references {names} were not applied.",
                remedy=Remedy("Read as reflectance", {"reflectance": True}),
            )
        )
    elif reflectance is None and found:
        notes.append(
            note(
                "raw_counts",
                f"Values are raw counts: {names} was not applied, as there is no WHITEREF.",
            )
        )
    elif reflectance:
        notes.append(note("references_applied", f"Values are reflectance, from {names}."))
    return found if reflectance else {}


def to_reflectance(
    scan: RawArray, frames: dict[str, RawArray], marker: float | None, notes: list[str]
) -> Coding:
    """Return (counts - dark) / (white - dark), for each column and band of the sensor."""
    dark = _mean_line(frames["DARKREF"], scan) if "DARKREF" in frames else 0
    span = _mean_line(frames["WHITEREF"], scan) - dark
    if dead := np.count_nonzero(~(span > 0)):
        notes.append(
            note(
                "dead_sensor_cells",
                f"{dead:,} sensor cells are no brighter on white than in the dark, and read 0.",
            )
        )
    gain = np.divide(1, span, out=np.zeros_like(span), where=span > 0)
    return Coding(marker, gain, -dark * gain)


def _headers(header: Path) -> dict[str, Path]:
    found = {role: beside(header, f"{role}_{header.name}", f"{role}.hdr") for role in _ROLES}
    is_scan = not header.name.upper().startswith(_NOT_SCANS)
    return {role: path for role, path in found.items() if path and is_scan}


def _mean_line(frames: RawArray, scan: RawArray) -> np.ndarray:
    if frames.shape[1:] != scan.shape[1:]:
        raise InputError(
            f"{frames.file.path.name} has {frames.shape[1:]} samples and bands, but the scan has "
            f"{scan.shape[1:]}. Use the references that were recorded with it."
        )
    total = np.zeros((1, *frames.shape[1:]))
    for line in range(frames.shape[0]):
        progress.report("Reading the references", line, frames.shape[0])
        total += frames[slice(line, line + 1), slice(None), slice(None)]
    return total / frames.shape[0]
