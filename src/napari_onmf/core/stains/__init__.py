"""A stained image, and how it lies on a cube."""
