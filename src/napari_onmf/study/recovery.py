"""What is kept in the user's data folder: a copy of unsaved work, and the recent studies."""

import json
import logging
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any

import platformdirs

from napari_onmf.core.atomic import is_abandoned, owned_name, write_atomically
from napari_onmf.core.errors import InputError
from napari_onmf.core.names import listed
from napari_onmf.study.saving import OnDisk, contents_of, fill_from_file, own_file
from napari_onmf.study.study import Study
from napari_onmf.study.study_file import STUDY_FILE, write_study

INTERVAL_SECONDS = 10.0
"""How often a study is looked at. A large one, which is slow to write, is copied less often."""

_LONGEST_INTERVAL = 25.0  # so that two copies, the one under way and the next, fit in a minute
_SILENT_SECONDS = 300  # a window that is open touches its copy far more often
_MOST_RECENT = 10


def user_folder() -> Path:
    """Return the folder in which the package keeps what is the user's, but in no project."""
    chosen = os.environ.get("ONMF_USER_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_data_path("napari-onmf")


class Autosave:
    """Keeps one copy of a study while that has unsaved work, and none otherwise.

    Parameters
    ----------
    current : callable
        Returns the study. It is called in another thread.
    on_failure : callable
        Given a sentence, in that thread, when copies cannot be written any more.
    """

    def __init__(self, current: Callable[[], Study], on_failure: Callable[[str], object]) -> None:
        self.path = user_folder() / "recovery" / f"{owned_name()}.onmf-study"
        self._current, self._on_failure = current, on_failure
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._copied: Any = None
        self._given_up: object = None
        self._is_failing = False

    def start(self) -> None:
        """Keep the copy current from a thread, which goes on even if the window freezes."""
        threading.Thread(target=self._watch, name="onmf-autosave", daemon=True).start()

    def stop(self) -> None:
        """End the thread, and leave the copy as it is."""
        self._stopped.set()

    def catch_up(self) -> None:
        """Write or delete the copy now, as the study needs."""
        with self._lock:
            study = self._current()
            state = study.edition, repr(study.settings), own_file(study)
            if study.edition is not self._given_up:
                self._given_up = None  # or Undo would lead back to a state without a copy
            if self._given_up or not study.has_unsaved_work:
                self.path.unlink(missing_ok=True)
            elif state == self._copied and self.path.exists():
                os.utime(self.path)
            else:
                self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                origin = {"path": str(own_file(study) or ""), "signature": study.on_disk.signature}
                write_study(replace(contents_of(study), origin=origin), self.path)
                self._copied = state

    def give_up(self) -> None:
        """Delete the copy, and make none until the study changes: the user is done with it."""
        with self._lock, suppress(OSError):
            self._given_up = self._current().edition
            self.path.unlink(missing_ok=True)

    def take_over(self, copy: Path) -> None:
        """Make the copy that the study was recovered from its own, so that there is always one."""
        with self._lock, suppress(FileNotFoundError):
            os.replace(copy, self.path)
            os.utime(self.path)

    def _watch(self) -> None:
        pause = INTERVAL_SECONDS
        while not self._stopped.wait(pause):
            start, was_failing = time.monotonic(), self._is_failing
            try:
                self.catch_up()
                self._is_failing = False
            except Exception as error:  # the next try may succeed, so the thread must live
                self._is_failing = True
                if not was_failing:
                    logging.getLogger("napari_onmf").warning("No recovery copy", exc_info=error)
                    self._on_failure(f"No copy of your unsaved work can be kept. {error}")
            pause = min(max(INTERVAL_SECONDS, 4 * (time.monotonic() - start)), _LONGEST_INTERVAL)


@dataclass(frozen=True)
class LostWork:
    """A copy whose window has ended: its file, the name of its study, and when it was last open."""

    path: Path
    title: str
    time: datetime


def find_lost_work() -> list[LostWork]:
    """Return the copies that no open window is keeping, the newest first."""
    found = []
    for path in (user_folder() / "recovery").glob("*.onmf-study"):
        with suppress(OSError):  # another window has just taken it over
            if is_abandoned(path, _SILENT_SECONDS):
                when = datetime.fromtimestamp(path.stat().st_mtime)
                found.append(LostWork(path, _title(path), when))
    return sorted(found, key=lambda lost: lost.time, reverse=True)


def recover(copy: Path) -> Study:
    """Return the study in a copy: unsaved, and with the file that it had then."""
    study = Study()
    origin = fill_from_file(study, copy).origin
    study.path = Path(origin["path"]) if origin.get("path") else None
    study.on_disk = OnDisk(origin.get("signature", ""), study.sections)
    return study


def _title(copy: Path) -> str:
    try:
        with STUDY_FILE.reading(copy) as (record, _):
            name = PureWindowsPath(record["origin"]["path"]).name
            return name or listed([section["name"] for section in record["sections"]])
    except InputError:
        return "a study that cannot be read"


def recent_studies() -> list[Path]:
    """Return the studies that were last opened or saved in a window, the latest first."""
    try:
        return [*map(Path, json.loads((user_folder() / "recent.json").read_text("utf-8")))]
    except (OSError, ValueError, TypeError):
        return []


def remember_study(path: Path) -> None:
    """Put a study at the top of the recent ones, if the list can be written."""
    paths = list(dict.fromkeys([path, *recent_studies()]))[:_MOST_RECENT]
    with suppress(OSError):
        user_folder().mkdir(parents=True, exist_ok=True)
        write_atomically(user_folder() / "recent.json", json.dumps([*map(str, paths)]))
