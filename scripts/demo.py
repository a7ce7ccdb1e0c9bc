"""Set everything up, and open napari with the simulated section segmented and scored.

With no display, it saves a screenshot as demo.png and prints the scores.
"""

import argparse
import sys
from pathlib import Path

from environment import ROOT, is_headless, run

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--screenshot", metavar="PNG", help="save a picture of the window and quit")
    picture = parser.parse_args().screenshot or ("demo.png" if is_headless() else None)
    script = str(ROOT / "scripts" / "demo_viewer.py")
    sys.exit(run("all", [script, *([picture] if picture else [])], Path.cwd()))
