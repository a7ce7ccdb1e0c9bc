"""Run the speed benchmarks, or some of them: python -m benchmarks.speed [SECTION ...]."""

import argparse
import os
import platform

from benchmarks import read_imzml
from benchmarks.speed import centroided, large_files, paper_size, responsiveness, shapes, strokes

SECTIONS = {
    "default": paper_size.default_method,
    "products": paper_size.products,
    "ipalm": paper_size.ipalm,
    "narrow": shapes.narrow_and_tall,
    "strokes": strokes.main,
    "scaling": shapes.scaling,
    "responsiveness": responsiveness.main,
    "imzml": read_imzml.main,
    "centroided": centroided.beside_the_peer,
    "million": centroided.million,
    "cold": centroided.cold_start,
    "files": large_files.main,
    "methods": paper_size.every_method,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    chosen = parser.parse_args().sections or list(SECTIONS)
    for name in set(chosen) - set(SECTIONS):
        parser.error(f"there is no section {name!r}")
    os.environ["ONMF_CACHE_GB"] = "0"  # a repeat must do the work again, and leave nothing behind
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in chosen:
        print(f"\n== {name}", flush=True)
        SECTIONS[name]()
