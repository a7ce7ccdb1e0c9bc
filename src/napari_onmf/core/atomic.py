"""Write a file without harming any: neither an input, nor the previous one if the disk is full.

Every writer goes through `replacing`, and every reader tells `protect` what it has read.
"""

import os
import platform
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

import psutil

from napari_onmf.core.errors import InputError

FilePath: TypeAlias = str | os.PathLike[str]

_HOST = f"{zlib.crc32(platform.node().encode()):08x}"
_OWNED_NAME = re.compile(r"([0-9a-f]{8})-(\d{1,9})-[0-9a-f]{8}(?=\.[a-z-]+$)")
_ABANDONED_SECONDS = 24 * 3600
_inputs: dict[str, str] = {}  # each file that this process has read, and what it belongs to
_outputs: set[tuple[int, int, int]] = set()  # the files that it wrote, as they were then


def protect(files: Iterable[FilePath], owner: str) -> None:
    """Keep every writer from replacing these files, which belong to ``owner``, from now on.

    A file that this process wrote itself is left out, so that an export can be looked at and
    then be made again.
    """
    for file in files:
        with suppress(OSError):
            if _stamp(file) not in _outputs:
                _inputs[os.path.realpath(file)] = owner


def refuse_inputs(path: FilePath, files: Iterable[FilePath], owner: str) -> None:
    """Raise `InputError` if ``path`` is one of ``files`` under any name, or lies within one."""
    _refuse(path, {os.fspath(file): owner for file in files})


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary file beside ``path``, which takes its place if the block ends well.

    Parameters
    ----------
    path : path-like
        The file to make or replace. A link is followed, and permissions are kept.

    Raises
    ------
    InputError
        If the file is an input that was given to `protect`.
    OSError
        If the file cannot be written. The message is a sentence for the user.
    """
    with _staged(path) as (target, temporary):
        if target.exists() and not target.is_file():
            raise OSError("it is a folder or a device, not a file")
        temporary.touch(exist_ok=False)
        yield temporary
        _flush(temporary)
        with suppress(OSError):  # there is no previous file, or this file system has no modes
            shutil.copymode(target, temporary)
        os.replace(temporary, target)


@contextmanager
def replacing_folder(path: FilePath) -> Iterator[Path]:
    """Do as `replacing` does, for a folder. The caller checks that the old one may go."""
    with _staged(path) as (target, temporary):
        if target.exists() and not target.is_dir():
            raise OSError("it is a file, not a folder")
        temporary.mkdir()
        yield temporary
        for file in filter(Path.is_file, temporary.rglob("*")):
            _flush(file)
        previous = temporary.with_suffix(".old")  # no system renames over a full folder
        try:
            if target.exists():
                target.rename(previous)
            temporary.rename(target)
        finally:
            if previous.exists() and not target.exists():
                previous.rename(target)
        shutil.rmtree(previous, ignore_errors=True)


def write_together(contents: Mapping[Path, Iterable[bytes]], obsolete: Sequence[Path] = ()) -> None:
    """Replace several files of one folder and remove the ``obsolete``, all or none.

    The first is the main file. It goes first and comes back last, so that even after a crash it
    never lies beside the files of another version.
    """
    paths = [*contents, *obsolete]
    targets = [Path(os.path.realpath(path)) for path in paths]
    with _staged(paths[0]) as (_, folder):
        for path, target in zip(paths, targets, strict=True):
            _refuse(path, _inputs.copy())
            if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
                raise OSError(f"{path.name} is a folder, or read-only")
        folder.mkdir()
        moves = [(each, folder / f"old {n}") for n, each in enumerate(targets) if each.exists()]
        for number, path in reversed(list(enumerate(contents))):
            with open(new := folder / f"new {number}", "wb") as file:
                file.writelines(contents[path])
            _flush(new)
            with suppress(OSError):
                shutil.copymode(targets[number], new)
            moves.append((new, targets[number]))
        _move_all(moves)
    _outputs.update(map(_stamp, targets[: len(contents)]))


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make all the moves, or take back those that were made. Windows moves no file that is open."""
    with ExitStack() as undo:
        for source, target in moves:
            os.replace(source, target)
            undo.callback(os.replace, target, source)
        undo.pop_all()


def write_atomically(path: FilePath, content: bytes | str) -> None:
    """Replace ``path`` with ``content``, whole or not at all. Text is written as UTF-8."""
    with replacing(path) as temporary:
        # File names that are not valid Unicode reach the text as lone surrogates.
        raw = content.encode("utf-8", "replace") if isinstance(content, str) else content
        temporary.write_bytes(raw)


def owned_name() -> str:
    """Return a new name for a file, which tells the computer and the process that make it."""
    return f"{_HOST}-{os.getpid()}-{secrets.token_hex(4)}"


def is_abandoned(path: Path, seconds: float) -> bool:
    """Return whether the process in a file's `owned_name` has ended, or left it for so long."""
    owner = _OWNED_NAME.search(path.name)
    if owner and owner[1] == _HOST and not psutil.pid_exists(int(owner[2])):
        return True
    # Only the age tells of another computer, or of a number that a new process has been given.
    return time.time() - path.stat().st_mtime > seconds


def _refuse(path: FilePath, owners: dict[str, str]) -> None:
    target = Path(os.path.realpath(os.path.expanduser(path)))
    try:
        # Files are compared and not their names, which links and letter case disguise.
        places = [os.stat(place) for place in (target, *target.parents)]
    except OSError:  # there is nothing to replace
        return
    for file, owner in owners.items():
        try:
            state = os.stat(file)
        except (OSError, ValueError):
            continue
        if any(os.path.samestat(state, place) for place in places):
            raise InputError(f"{path} is an input: it belongs to {owner}. Choose another name.")


def _stamp(path: FilePath) -> tuple[int, int, int]:
    state = os.stat(path)
    return state.st_dev, state.st_ino, state.st_mtime_ns


@contextmanager
def _staged(path: FilePath) -> Iterator[tuple[Path, Path]]:
    """Yield the target and a free name beside it; then clear up, and explain a failure."""
    _refuse(path, _inputs.copy())
    target = Path(os.path.realpath(os.path.expanduser(path)))
    # The name is cut, so that the additions cannot take it past the file system's limit.
    temporary = target.parent / f".{target.name[:40]}.{owned_name()}.tmp"
    _clear_abandoned(target)
    try:
        if not target.parent.is_dir():
            raise OSError("its folder does not exist")
        # A rename would succeed here, against the wish of whoever protected the file.
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError("it is read-only")
        yield target, temporary
        _outputs.add(_stamp(target))
        _inputs.pop(str(target), None)  # an input of this name had been deleted
    except OSError as error:
        failure = OSError(
            f"{target} could not be written: {error.strerror or error}. Nothing was replaced; "
            "mend that, or save somewhere else."
        )
        failure.errno = error.errno
        raise failure from error
    finally:
        _remove(temporary)
    _flush_folder(target.parent)


def _clear_abandoned(target: Path) -> None:
    """Remove the temporary files that killed writers left beside a target, and no others."""
    # Earlier releases put no owner in the name, so theirs are known by the target's.
    unowned = re.escape(target.name[:40]) + r"\.[0-9a-f]{8}"
    pattern = re.compile(rf"\.(.+\.{_OWNED_NAME.pattern}|{unowned})\.tmp")
    with suppress(OSError):
        for name in filter(pattern.fullmatch, os.listdir(target.parent)):
            if is_abandoned(target.parent / name, _ABANDONED_SECONDS):
                _remove(target.parent / name)


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _flush(path: Path) -> None:
    with open(path, "rb+") as file:
        os.fsync(file.fileno())


def _flush_folder(folder: Path) -> None:
    """Make the rename outlast a power cut. Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
