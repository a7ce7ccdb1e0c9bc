"""Compile the kernels of a default run in other processes, while this one reads and works.

One process compiles one kernel at a time. So when the first kernel is found to be missing, helpers
start on the others, from the last that will be needed, and leave them in numba's cache.
``kernels.txt`` lists them in the order of their use; ``scripts/list_kernels.py`` writes it. A line
that is missing or out of date only costs time.
"""

import atexit
import multiprocessing
import re
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from numba import types

LIST = Path(__file__).with_name("kernels.txt")

_MOST_HELPERS = 3
# The helper takes this process's path before it imports anything, and so the same package.
_HELPER = (
    "import sys; sys.path[:] = sys.argv[3:]; import napari_onmf.core.precompile as p; "
    "p.compile_listed(int(sys.argv[1]), int(sys.argv[2]))"
)
_started = threading.Lock()  # taken once, and never released


def line_of(function: Any, signature: tuple[Any, ...]) -> str:
    """Return a kernel with the types of its arguments, as a line of the list."""
    words = [function.__module__, function.__name__]
    for kind in signature:
        if isinstance(kind, types.Array):
            words.append(f"{kind.dtype}[{kind.ndim}{kind.layout}{'' if kind.mutable else 'r'}]")
        else:
            words.append(str(kind))
    return " ".join(words)


def start_helpers(missing: str, n_cores: int) -> None:
    """Start the helpers, once, if the line ``missing`` is listed and there are cores to spare."""
    # A frozen or embedding program is no Python, and the workers of a pool have no core to spare.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or multiprocessing.parent_process() or missing not in listed():
        return
    if not _started.acquire(blocking=False):
        return
    count = min(n_cores - 1, _MOST_HELPERS)
    for number in range(count):
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-c", _HELPER, str(number), str(count), *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            atexit.register(helper.kill)
            threading.Thread(target=helper.wait, name="onmf-helper", daemon=True).start()


def compile_listed(first: int = 0, step: int = 1) -> None:
    """Compile every ``step``-th kernel of the list, counting from its end."""
    for line in listed()[::-1][first::step]:
        with suppress(Exception):  # the process that needs the kernel will say what is wrong
            dispatcher, signature = parse(line)
            dispatcher.compile(signature)


def parse(line: str) -> tuple[Any, tuple[Any, ...]]:
    """Undo `line_of`."""
    module, name, *words = line.split()
    return getattr(import_module(module), name).dispatcher, tuple(map(_type_of, words))


@cache
def listed() -> list[str]:
    """Return the lines of the list."""
    return LIST.read_text().splitlines() if LIST.exists() else []


def _type_of(word: str) -> Any:
    if array := re.fullmatch(r"(\w+)\[(\d)([CFA])(r?)\]", word):
        layout: Any = array[3]
        return types.Array(_type_of(array[1]), int(array[2]), layout, readonly=bool(array[4]))
    return types.boolean if word == "bool" else getattr(types, word)
