"""Segment MALDI images and hyperspectral cubes with orthogonal NMF."""
