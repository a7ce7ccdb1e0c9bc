"""``python -m napari_onmf.cli``, for where the installed command is not on the path."""

import sys

from napari_onmf.cli import main

if __name__ == "__main__":
    sys.exit(main())
