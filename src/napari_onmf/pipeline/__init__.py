"""From a cube to a segmentation."""
