"""Set up what the demo and the tests need, with nothing but the standard library.

Run by itself, it installs only the system's packages, which is the one step that needs root.
"""

from __future__ import annotations  # so that an old Python gets as far as being told so

import hashlib
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")

QT_PACKAGES = (
    "libgl1", "libegl1", "libgl1-mesa-dri", "libglx-mesa0", "libglib2.0-0", "libdbus-1-3",
    "libfontconfig1", "fonts-dejavu-core", "libxkbcommon-x11-0", "libxcb-cursor0", "libxcb-icccm4",
    "libxcb-image0", "libxcb-keysyms1", "libxcb-randr0", "libxcb-render-util0", "libxcb-shape0",
    "libxcb-xinerama0",
)  # fmt: skip
XVFB_PACKAGES = ("xvfb", "xauth")


def is_headless() -> bool:
    """Return whether there is no screen to open a window on."""
    screen = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return sys.platform == "linux" and not screen


def run(extra: str, arguments: list[str], folder: Path = ROOT) -> int:
    """Install the project with an extra, run its Python, and return the exit code."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"napari-onmf needs Python 3.11 or newer, and this is {sys.version.split()[0]}.")
    install_qt_packages()
    install_project(extra)
    return run_python(PYTHON, arguments, folder)


def run_python(python: Path, arguments: list[str], folder: Path = ROOT) -> int:
    """Run a Python, on a virtual screen if there is no other, and return the exit code."""
    command, variables = [str(python), *arguments], dict(os.environ)
    if variables.get("QT_QPA_PLATFORM") == "offscreen":  # it has no OpenGL for napari's canvas
        del variables["QT_QPA_PLATFORM"]
    if is_headless():
        if not shutil.which("xvfb-run"):
            sys.exit("There is no display. Install Xvfb and xvfb-run, then run this again.")
        command = ["xvfb-run", "-a", "-s", "-screen 0 1600x1000x24", *command]
    return subprocess.call(command, cwd=folder, env=variables)


def install_qt_packages() -> None:
    """Install what Qt needs of the system."""
    install_system_packages(QT_PACKAGES + (XVFB_PACKAGES if is_headless() else ()))


def install_system_packages(packages: tuple[str, ...]) -> None:
    """On Debian and its relatives, install what is missing as root, or else say how to."""
    if not (shutil.which("dpkg-query") and shutil.which("apt-get")):
        return
    missing = missing_packages(packages)
    if not missing:
        return
    install = ["apt-get", "install", "-y", "--no-install-recommends", *missing]
    if os.geteuid() != 0:
        sys.exit(
            "napari needs some system packages. Install them, then run this again:\n\n"
            f"    sudo apt-get update && sudo {shlex.join(install)}\n"
        )
    print(f"Installing {' '.join(missing)}", flush=True)
    variables = {**os.environ, "DEBIAN_FRONTEND": "noninteractive"}
    subprocess.call(["apt-get", "update", "-qq"], env=variables)  # one bad source need not stop us
    _check([*install, "-qq"], variables)


def missing_packages(packages: tuple[str, ...]) -> list[str]:
    """Return the Debian packages that no installed package is, or stands in for."""
    query = ["dpkg-query", "-W", "-f", "${db:Status-Abbrev} ${Package} ${Provides}\n"]
    lines = subprocess.run(query, capture_output=True, text=True, check=False).stdout.splitlines()
    present = {word.rstrip(",") for line in lines if line[1:2] == "i" for word in line.split()}
    return [package for package in packages if package not in present]


def install_project(extra: str) -> None:
    """Make .venv and install into it, unless that was done for this pyproject.toml and folder."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)
    digest = hashlib.sha256(recipe).hexdigest()
    stamps = {name: VENV / f"installed-{name}" for name in (extra, "dev")}  # dev includes the rest
    if PYTHON.exists() and any(s.exists() and s.read_text() == digest for s in stamps.values()):
        return
    if not PYTHON.exists() or subprocess.call(
        [PYTHON, "-m", "pip", "-V"], stdout=subprocess.DEVNULL
    ):
        _make_venv()
    print(f"Installing napari-onmf[{extra}] into {VENV}. The first time takes minutes.", flush=True)
    pip = [str(PYTHON), "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    _check([*pip, "--editable", f".[{extra}]"])
    stamps[extra].write_text(digest)


def _make_venv() -> None:
    if importlib.util.find_spec("ensurepip") is None:  # Debian ships it apart from Python
        install_system_packages((f"python3.{sys.version_info.minor}-venv",))
    venv.create(VENV, with_pip=True, symlinks=os.name != "nt")


def _check(command: list[str], variables: dict[str, str] | None = None) -> None:
    if subprocess.call(command, cwd=ROOT, env=variables):
        sys.exit(f"This failed, for the reason above: {shlex.join(command)}")


if __name__ == "__main__":
    install_qt_packages()
