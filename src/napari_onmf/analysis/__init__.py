"""Questions asked of a segmentation: scores, markers, stability, alignment."""
