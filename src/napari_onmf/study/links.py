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
from napari_onmf.core.source import file_stamp
from napari_onmf.core.stains.stain import Stain
from napari_onmf.io.cubes.read import read_cube
from napari_onmf.io.stains.read import read_stain
from napari_onmf.segmentation.finish import describe_source
from napari_onmf.spectra.excerpt import Excerpt, excerpt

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
        The bytes of a cube's files.
    options : dict
        The arguments that `read_cube` was given.
    relative : str
        The way to it from the folder of the saved file.
    runs : tuple of (start, stop)
        The file's pixels that a section was cut from. Empty for all of them.
    """

    path: str
    shape: tuple[int, ...]
    size: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    relative: str = ""
    runs: tuple[tuple[int, int], ...] = ()

    @classmethod
    def to(cls, opened: Cube | Stain) -> "FileLink":
        """Describe the file of a cube or a stain."""
        path = os.path.abspath(opened.path) if opened.path else ""
        if isinstance(opened, Stain):
            return cls(path, opened.shape)
        size, options = describe_source(opened)["bytes"], dict(opened.read_options)
        runs = opened.source.runs() if isinstance(opened.source, Excerpt) else ()
        return cls(path, opened.shape, size, options, runs=tuple(runs))

    @property
    def name(self) -> str:
        """The file's name, whichever system it was saved on."""
        return PureWindowsPath(self.path).name  # which splits at / and at \

    def seen_from(self, folder: Path) -> str:
        """Return the way from a folder to the file, or nothing if it is on another drive."""
        if not os.path.isabs(self.path):  # it was saved on another system, and not found here
            return self.relative
        try:
            return Path(os.path.relpath(self.path, folder)).as_posix()
        except ValueError:
            return ""

    def candidates(self, folders: Iterable[Path]) -> list[Path]:
        """Return the files that may be it: by the relative way, where it was, or in a folder."""
        folders = list(folders)
        # A file from elsewhere must not make this computer call a server by naming a network path.
        relative, path = (
            "" if name.replace("\\", "/").startswith("//") else name
            for name in (self.relative, self.path)
        )
        places = [folder / relative for folder in folders[:1] if relative]
        places += [Path(path)] if path else []
        places += [folder / self.name for folder in folders if self.name]
        whole = dict.fromkeys(Path(os.path.abspath(place)) for place in places)
        return [place for place in whole if os.path.exists(place)]

    def open_cube(self, path: Path, vouched_for: bool = False) -> Cube:
        """Open a file as this cube. One that the user has chosen may be a converted copy."""
        cube = self._open_piece(path) if self.runs else read_cube(path, **self.options)
        same_size = self.size in (None, describe_source(cube)["bytes"])
        # The same bytes may come to other channels, where a later release bins them otherwise.
        same_file = same_size and self.size is not None and cube.shape[:-1] == self.shape[:-1]
        if not same_file and not (cube.shape == self.shape and (same_size or vouched_for)):
            raise InputError(f"The cube is not what {path.name} holds now.")
        return cube

    def _open_piece(self, path: Path) -> Cube:
        key = file_stamp(path), repr(self.options)
        whole = _cut_up[key] = _cut_up.get(key) or read_cube(path, **self.options)
        chosen = np.zeros(whole.n_pixels, bool)
        for start, stop in self.runs:
            chosen[start:stop] = True
        return excerpt(whole, whole.to_image(chosen), whole.name) if chosen.any() else whole

    def open_stain(self, path: Path) -> Stain:
        """Open a file as this stain."""
        stain = read_stain(path)
        if self.shape not in ((), stain.shape):
            raise InputError(
                f"{path.name} has {stain.shape} pixels, but the stain had {self.shape}."
            )
        return stain


def reopen(part: str, link: FileLink, folders: Iterable[Path]) -> Any:
    """Return the ``"cube"`` or the ``"stain"`` that a link names, or raise `InputError`."""
    failures = []
    for path in link.candidates(folders):
        try:
            return link.open_cube(path) if part == "cube" else link.open_stain(path)
        except InputError as error:
            failures.append(error)
    if failures:
        raise failures[0]
    raise InputError(f"{link.name} was not found." if link.name else "It came from no file.")
