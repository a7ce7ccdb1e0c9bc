"""Bring spectra that were measured apart to one axis."""
