"""How a saved file names a cube or a stain, and finding that again after a move."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from napari_onmf.analysis.alignment.stain import Stain
from napari_onmf.cube.cube import Cube
from napari_onmf.errors import InputError
from napari_onmf.io.cubes.read import read_cube
from napari_onmf.io.stains.read import read_stain
from napari_onmf.pipeline.finish import describe_source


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
    """

    path: str
    shape: tuple[int, ...]
    size: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    relative: str = ""

    @classmethod
    def to(cls, opened: Cube | Stain) -> "FileLink":
        """Describe the file of a cube or a stain."""
        path = os.path.abspath(opened.path) if opened.path else ""
        if isinstance(opened, Stain):
            return cls(path, opened.shape)
        return cls(path, opened.shape, describe_source(opened)["bytes"], dict(opened.read_options))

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
        cube = read_cube(path, **self.options)
        same_size = self.size in (None, describe_source(cube)["bytes"])
        # The same bytes may come to other channels, where a later release bins them otherwise.
        same_file = same_size and self.size is not None and cube.shape[:-1] == self.shape[:-1]
        if not same_file and not (cube.shape == self.shape and (same_size or vouched_for)):
            raise InputError(f"The cube is not what {path.name} holds now.")
        return cube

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
