"""The Segmentation, and the file that holds it."""
