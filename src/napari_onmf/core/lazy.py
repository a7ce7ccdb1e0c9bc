"""What is made on first use: a cached property, and the parts that `core` is given."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")

PROVIDERS: dict[str, Callable[[], Any]] = {}
"""What loads each part that `core` knows only by a protocol. The package's root fills it."""


def provided(name: str) -> Any:
    """Return the part of this name."""
    return PROVIDERS[name]()


class cached_property(Generic[T]):
    """`functools.cached_property` without a lock, as it is from Python 3.12 on.

    Python 3.11 holds one lock for all instances of a class while it computes a value. A pass that
    asks the same of its blocks on other threads then never ends, and the window would wait for
    the worker.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute = compute
        self.__doc__ = compute.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._name, self._compute(instance))
