"""What napari calls to read, write and open samples."""

RESULT_SUFFIX = ".onmf"
