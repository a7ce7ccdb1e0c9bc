"""Set everything up and run the tests on two cores. Arguments go to pytest; -n 0 uses one."""

import sys

from environment import run

if __name__ == "__main__":
    sys.exit(run("dev", ["-m", "pytest", "-n", "2", "--dist", "worksteal", *sys.argv[1:]]))
