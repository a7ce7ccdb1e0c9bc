"""Readers of cubes, annotations, stains and tables."""
