"""What a job has done so far, so that the same command can go on from there."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from napari_onmf.core.atomic import write_atomically
from napari_onmf.core.errors import InputError
from napari_onmf.core.source import file_stamp
from napari_onmf.core.version import VERSION


def digest(*values: Any) -> str:
    """Return a short text that changes with the values."""
    return hashlib.sha256(repr(values).encode("utf-8", "backslashreplace")).hexdigest()[:24]


def files_digest(*paths: Path | None) -> str:
    """Return a short text that changes when one of these files is written."""
    return digest([file_stamp(path) for path in paths if path])


class Journal:
    """A file in the output folder, which is rewritten after each step.

    Parameters
    ----------
    folder : pathlib.Path
        The output folder.
    name : str
        The job's.
    settings : object
        What was done with other settings is not gone on from.
    overwrite : bool
        Whether to start anew, and replace whatever is in the way.
    """

    def __init__(self, folder: Path, name: str, settings: Any, overwrite: bool) -> None:
        self._path, self._overwrite = folder / f".{name}-journal.json", overwrite
        self._settings = digest(VERSION, settings)
        self._steps: dict[str, str] = {}
        self._files: dict[str, list[int] | None] = {}
        with suppress(OSError, ValueError, KeyError, TypeError):
            saved = json.loads(self._path.read_text("utf-8"))
            if saved["settings"] == self._settings and not overwrite:
                self._steps, self._files = dict(saved["steps"]), dict(saved["files"])

    def refuse_others(self, paths: Iterable[Path]) -> None:
        """Raise `InputError` if a file is in the way that this run did not leave as it is."""
        for path in paths:
            if path.exists() and not self._overwrite and not self._is_ours(path):
                problem = "exists, from a run that was complete or had other settings"
                if self._key(path) in self._files:
                    problem = "has been edited since it was written"
                raise InputError(
                    f"{path} {problem}. Choose another folder with -o, or add --overwrite."
                )

    def is_done(self, step: str, inputs: str, *paths: Path) -> bool:
        """Return whether a step was finished on these inputs, and its files are still there."""
        return self._steps.get(step) == inputs and all(path.exists() for path in paths)

    @contextmanager
    def doing(self, step: str, inputs: str, *paths: Path) -> Iterator[None]:
        """Record the block as a step that writes these files."""
        self._steps.pop(step, None)
        self._files |= {self._key(path): None for path in paths}
        self._save()
        try:
            yield
            self._steps[step] = inputs
        finally:
            self._files |= {self._key(path): _stamp(path) for path in paths}
            self._save()

    def delete(self) -> None:
        """Leave nothing to go on from."""
        self._path.unlink(missing_ok=True)

    def _is_ours(self, path: Path) -> bool:
        # None is left by a run that was killed while it wrote the file.
        return self._files.get(self._key(path), []) in (None, _stamp(path))

    def _key(self, path: Path) -> str:
        return path.relative_to(self._path.parent).as_posix()

    def _save(self) -> None:
        record = {"settings": self._settings, "steps": self._steps, "files": self._files}
        write_atomically(self._path, json.dumps(record))


def _stamp(path: Path) -> list[int]:
    return [path.stat().st_size, path.stat().st_mtime_ns] if path.exists() else [-1]
