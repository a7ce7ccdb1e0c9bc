"""Find the header of a data file, and the data file of a header."""

from pathlib import Path

from napari_onmf.core.diagnostics import note
from napari_onmf.core.errors import InputError
from napari_onmf.io.cubes.raw import BinaryFile, beside

DATA_SUFFIXES = ("", ".img", ".dat", ".raw", ".bil", ".bip", ".bsq", ".bin", ".hyspex")
_COMPANIONS = {
    ".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".xml", ".json", ".txt", ".csv", ".log",
    ".sta", ".enp", ".ovr", ".prj", ".roi", ".onmf", ".geojson", ".html", ".npy", ".npz", ".mat",
    ".h5", ".h5ad", ".zip", ".pdf",
}  # fmt: skip


def find_header(path: Path) -> Path | None:
    """Return the file itself if it is a header, or else the header that is named after it."""
    if not path.is_file() or path.suffix.lower() in _COMPANIONS:
        return None
    if path.suffix.lower() == ".hdr":
        return path
    return beside(path, f"{path.name}.hdr", f"{path.stem}.hdr")


def open_data(path: Path, header: Path, size: int, notes: list[str]) -> BinaryFile:
    """Return the data file of a header that describes ``size`` bytes. ``path`` is either one."""
    found = _candidates(header, size)
    if path != header and not any(map(path.samefile, found)):
        meant = f"{found[0].name}. Open that" if found else f"{size:,} bytes. Open its data file"
        raise InputError(
            f"{path.name} ({path.stat().st_size:,} bytes) is not the data file of {header.name}, "
            f"which describes {meant}."
        )
    if not found:
        raise InputError(
            f"The data file of {header.name} is missing. Put it in the same folder, named "
            f"'{header.stem}', alone or with an ending such as .img, .dat or .raw."
        )
    usual = [other for other in found if other.suffix.lower() in DATA_SUFFIXES] or found
    if path == header and len(usual) > 1:
        raise InputError(
            f"{header.name} could describe {' or '.join(other.name for other in usual)}. Open the "
            "data file that you mean, in place of the header."
        )
    file = BinaryFile.at(usual[0] if path == header else path)
    file.require(size, header.name)
    if not any(map(file.path.samefile, usual)):
        notes.append(
            note(
                "header_paired",
                f"{path.name} was read with a header that may be meant for {usual[0].name}.",
            )
        )
    if file.size > size:
        notes.append(
            note(
                "size_mismatch",
                f"{file.path.name} has {file.size:,} bytes, but its header describes only "
                f"{size:,}. If the image looks scrambled, the header's sizes or data type "
                "are wrong.",
            )
        )
    return file


def _candidates(header: Path, size: int) -> list[Path]:
    """Return the files that the header may describe: by their name, else by their exact size."""
    stem = header.stem.lower()
    bare = Path(stem).stem if Path(stem).suffix in DATA_SUFFIXES else stem  # name.bip.hdr
    found = [
        other
        for other in sorted(header.parent.iterdir())
        if (other.name.lower() in (stem, bare) or other.stem.lower() in (stem, bare))
        and other.suffix.lower() not in {".hdr", *_COMPANIONS}
        and other.is_file()
        # A file with a header of its own is another cube.
        and (find_header(other) or header).name.lower() == header.name.lower()
    ]
    exact = [other for other in found if other.stat().st_size == size]
    named = [other for other in found if other.name.lower() == stem]
    return named or exact or [other for other in found if other.suffix.lower() in DATA_SUFFIXES]
