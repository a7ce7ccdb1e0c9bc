"""How a saved file names a cube or a stain, and finding that again after a move."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from napari_onmf.core.cube import Cube
from napari_onmf.core.errors import InputError
from napari_onmf.core.fingerprint import content_fingerprint
from napari_onmf.core.source import file_stamp
from napari_onmf.core.stains.stain import Stain
from napari_onmf.io.cubes.read import read_cube
from napari_onmf.io.limits import reading
from napari_onmf.io.stains.read import reopen_stain
from napari_onmf.segmentation.finish import describe_source
from napari_onmf.spectra.excerpt import Excerpt, excerpt

LINKED_PARTS = ("cube", "stain")

# A microarray's file is opened once for all its cores.
_cut_up: WeakValueDictionary[object, Cube] = WeakValueDictionary()


@dataclass(frozen=True)
class FileLink:
    """A file as it was when it was last open.

    Attributes
    ----------
    path : str
        Where it was. Empty for data that came from no file.
    shape : tuple of int
        The shape of the cube or the picture in it. Empty where that is not known.
    size : int or None
        The bytes of a cube's files, which is all that older files know of its content.
    options : dict
        The arguments that `read_cube` or `read_stain` was given.
    relative : str
        Its path relative to ``base``.
    runs : tuple of (start, stop)
        The file's pixels that a section was cut from. Empty for all of them.
    fingerprint : str
        Of its content when it was opened. Empty where that is not known.
    base : str
        The folder of the saved file that the link was read from.
    """

    path: str
    shape: tuple[int, ...]
    size: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    relative: str = ""
    runs: tuple[tuple[int, int], ...] = ()
    fingerprint: str = ""
    base: str = ""

    @classmethod
    def to(cls, opened: Cube | Stain) -> "FileLink":
        """Describe the file of a cube or a stain."""
        path = os.path.abspath(opened.path) if opened.path else ""
        fingerprint = opened.fingerprint if path else ""
        if isinstance(opened, Stain):
            options = {} if opened.scene is None else {"scene": opened.scene}
            return cls(path, opened.shape, options=options, fingerprint=fingerprint)
        runs = tuple(opened.source.runs()) if isinstance(opened.source, Excerpt) else ()
        return cls(path, opened.shape, None, dict(opened.read_options), "", runs, fingerprint)

    @classmethod
    def to_file(cls, path: str | os.PathLike[str]) -> "FileLink":
        """Describe any other file, or raise `InputError`."""
        path = Path(os.path.abspath(os.path.expanduser(path)))
        with reading(path, "a file"):
            return cls(str(path), (), fingerprint=content_fingerprint(path))

    @property
    def name(self) -> str:
        """The file's name, whichever system it was saved on."""
        return PureWindowsPath(self.path).name  # which splits at / and at \

    def seen_from(self, folder: Path) -> str:
        """Return its path relative to a folder, or nothing if it is on another drive."""
        # While a file is missing, its saved relative path is a better guide than its old one.
        target = os.path.join(self.base, self.relative) if self.relative else self.path
        if _is_remote(self.relative) or not os.path.isabs(target):
            return self.relative
        try:
            return Path(os.path.relpath(target, folder)).as_posix()
        except ValueError:
            return ""

    def candidates(self, folder: Path | None, others: Iterable["FileLink"] = ()) -> list[Path]:
        """Return the files that may be it: at its relative or old path, or around a folder.

        Without a fingerprint, it is not looked for under a name that one of ``others`` has too.
        """
        places = [Path(self.base, self.relative)] if self.relative else []
        places = [] if _is_remote(self.relative) else places
        places += [Path(self.path)] if self.path and not _is_remote(self.path) else []
        parts = PureWindowsPath(self.path).parts[1:] or (self.name,)
        rivals = [PureWindowsPath(o.path).parts for o in others if o.path != self.path]
        around = list(enumerate([folder, *folder.parents][: len(parts)], 1)) if folder else []
        for depth, parent in reversed(around if self.name else []):
            # If raw/control/ has become archive/control/, raw/treated/ is beside that.
            if self.fingerprint or all(rival[-depth:] != parts[-depth:] for rival in rivals):
                places.append(parent.joinpath(*parts[-depth:]))
        whole = dict.fromkeys(Path(os.path.abspath(place)) for place in places)
        return [place for place in whole if os.path.exists(place)]

    def open(self, part: str, path: Path, vouched_for: bool = False) -> Cube | Stain:
        """Open a file as this ``"cube"`` or ``"stain"``. One that the user chose may be a copy."""
        if part == "stain":
            found: Cube | Stain = reopen_stain(path, self.shape, self.options.get("scene"))
        else:
            found = self._open_core(path) if self.runs else read_cube(path, **self.options)
        if self.fingerprint:
            same = found.fingerprint == self.fingerprint
        else:
            size = describe_source(found)["bytes"] if isinstance(found, Cube) else None
            same = size is not None and size == self.size
        # The same bytes may come to other channels, where a later release bins them otherwise.
        if same and part == "cube" and found.shape[:-1] == self.shape[:-1]:
            return found
        if self.shape not in ((), found.shape):
            raise InputError(
                f"The {part} is not what {path.name} holds now: it had the shape {self.shape}, "
                f"and that has {found.shape}."
            )
        if not (same or vouched_for) and (self.fingerprint or self.size):
            raise InputError(
                f"The {part} is not what {path.name} holds now: that file has changed, or is "
                "another of the same name."
            )
        return found

    def _open_core(self, path: Path) -> Cube:
        key = file_stamp(path), repr(self.options)
        whole = _cut_up[key] = _cut_up.get(key) or read_cube(path, **self.options)
        chosen = np.zeros(whole.n_pixels, bool)
        for start, stop in self.runs:
            chosen[start:stop] = True
        return excerpt(whole, whole.to_image(chosen), whole.name) if chosen.any() else whole


def reopen(
    part: str, link: FileLink, folder: Path | None = None, others: Iterable[FileLink] = ()
) -> Any:
    """Return the ``"cube"`` or the ``"stain"`` that a link names, or raise `InputError`."""
    failures = []
    for path in link.candidates(folder, others):
        try:
            return link.open(part, path)
        except InputError as error:
            failures.append(error)
    if failures:
        raise failures[0]
    raise InputError(f"{link.name} was not found." if link.name else "It came from no file.")


def _is_remote(name: str) -> bool:
    # A file from elsewhere must not make this computer call a server by naming a network path.
    return name.replace("\\", "/").startswith("//")
