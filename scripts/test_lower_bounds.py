"""Run the tests with each dependency at the oldest version that pyproject.toml allows.

It makes an environment of its own: in .venv-oldest, or in the folder that ONMF_OLDEST_VENV names.
Use the oldest supported Python, for which those versions have wheels. Arguments go to pytest.
"""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

from environment import PYTHON, ROOT, VENV, install_qt_packages, run_python


def oldest_versions() -> list[str]:
    """Return ``name==version`` for each dependency that has a lower bound, the extras' too."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    groups = [project["dependencies"], *project["optional-dependencies"].values()]
    bounds = (re.match(r"([\w.-]+)(\[.*\])?>=([\w.]+)", each) for group in groups for each in group)
    return sorted({f"{bound[1]}=={bound[3]}" for bound in bounds if bound})


def main() -> int:
    folder = Path(os.environ.get("ONMF_OLDEST_VENV", ROOT / ".venv-oldest")).absolute()
    python = folder / PYTHON.relative_to(VENV)
    install_qt_packages()
    if not python.exists():
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    # Without this, scikit-learn 1.6 cannot import its checks beside anndata's array-api-compat.
    os.environ["SCIPY_ARRAY_API"] = "1"
    pins = oldest_versions()
    print(f"Installing {' '.join(pins)}", flush=True)
    install = [str(python), "-m", "pip", "install", "--quiet", "--editable", ".[dev]", *pins]
    return subprocess.call(install, cwd=ROOT) or run_python(python, ["-m", "pytest", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
