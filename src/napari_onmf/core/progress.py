"""Progress reports and cancelling, for long work in any layer.

Long loops call `report`. Whoever started the work listens with `observe`, and stops it by raising
`Cancelled` from the observer. The observer belongs to the calling thread, so two runs never
hear each other.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Progress:
    """One report from running work.

    Attributes
    ----------
    stage : str
        What is being done, in words for a user.
    done, total : int
        Steps of this stage. ``total`` is 0 when it is not known.
    preview : callable or None
        Returns the label image as it stands. It costs nothing until it is called, and must be
        called before the observer returns.
    """

    stage: str
    done: int = 0
    total: int = 0
    preview: Callable[[], Any] | None = None


Observer = Callable[[Progress], None]

_observer: ContextVar[Observer | None] = ContextVar("observer", default=None)
_latest: ContextVar[Progress] = ContextVar("latest")


@contextmanager
def observe(observer: Observer | None) -> Iterator[None]:
    """Send this thread's reports to ``observer`` inside the block. None changes nothing."""
    if _observer.get() is None:
        _latest.set(Progress("Starting"))
    token = _observer.set(observer or _observer.get())
    try:
        yield
    finally:
        _observer.reset(token)


@contextmanager
def one_step(stage: str, done: int, total: int) -> Iterator[None]:
    """Report all the work in the block as one step of a longer stage."""
    report(stage, done, total)
    outer, step = _observer.get(), Progress(stage, done, total)
    with observe(outer and (lambda _: outer(step))):
        yield


def report(
    stage: str, done: int = 0, total: int = 0, preview: Callable[[], Any] | None = None
) -> None:
    """Tell the observer, if there is one, how far the work is. It may raise `Cancelled`."""
    observer = _observer.get()
    if observer is not None:
        _latest.set(Progress(stage, done, total))
        observer(Progress(stage, done, total, preview))


def checkpoint(aside: str | None = None) -> None:
    """Give the observer a chance to cancel, with the last report again or with a passing stage."""
    observer = _observer.get()
    if observer is not None:
        observer(Progress(aside) if aside else _latest.get())
