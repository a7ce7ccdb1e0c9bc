"""Set everything up and run the tests. Arguments go to pytest."""

import sys

from environment import run

if __name__ == "__main__":
    sys.exit(run("dev", ["-m", "pytest", *sys.argv[1:]]))
