"""What napari calls to read, write and open samples."""

RESULT_SUFFIX, STUDY_SUFFIX = SAVED_SUFFIXES = ".onmf", ".onmf-study"
