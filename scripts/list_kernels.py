"""Write the list of the kernels that a default run compiles. Run it after changing one.

python -m scripts.list_kernels
"""

import os
import tempfile
from pathlib import Path

import napari_onmf as onmf
from benchmarks.speed.peak_files import write_section
from napari_onmf.core import precompile, threads


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["ONMF_CACHE_DIR"] = str(Path(folder, "cache"))
        path = Path(folder, "section.imzML")
        write_section(path, 6000, 1000)
        onmf.segment(path, 6)
    lines = [
        precompile.line_of(kernel.py_func, signature)
        for kernel in threads.kernels_used
        for signature in kernel.signatures
    ]
    precompile.LIST.write_text("".join(f"{line}\n" for line in dict.fromkeys(lines)))


if __name__ == "__main__":
    main()
