"""Write a file so that a full disk or a crash leaves the previous one whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary file beside ``path``, which takes its place if the block ends well.

    Parameters
    ----------
    path : path-like
        The file to make or replace. A link is followed, and permissions are kept.

    Raises
    ------
    OSError
        If the file cannot be written. The message is a sentence for the user.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    # The name is cut, so that the additions cannot take it past the file system's limit.
    temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        _check_target(target)
        temporary.touch(exist_ok=False)
        yield temporary
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        with suppress(OSError):  # there is no previous file, or this file system has no modes
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        failure = OSError(
            f"{target} could not be written: {error.strerror or error}. Nothing was replaced; "
            "mend that, or save somewhere else."
        )
        failure.errno = error.errno
        raise failure from error
    finally:
        with suppress(OSError):
            temporary.unlink()
    _flush_folder(target.parent)


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace ``path`` with ``content``, whole or not at all. Text is written as UTF-8."""
    with replacing(path) as temporary:
        # File names that are not valid Unicode reach the text as lone surrogates.
        raw = content.encode("utf-8", "replace") if isinstance(content, str) else content
        temporary.write_bytes(raw)


def _check_target(target: Path) -> None:
    if not target.parent.is_dir():
        raise OSError("its folder does not exist")
    if target.exists() and not target.is_file():
        raise OSError("it is a folder or a device, not a file")
    # A rename would succeed here, against the wish of whoever protected the file.
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError("it is read-only")


def _flush_folder(folder: Path) -> None:
    """Make the rename outlast a power cut. Windows and some network drives cannot."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
