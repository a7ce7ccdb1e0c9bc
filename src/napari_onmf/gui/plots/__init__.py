"""Plots that follow napari's theme."""
