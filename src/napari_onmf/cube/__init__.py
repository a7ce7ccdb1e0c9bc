"""The cube: its spectra, spectral axis, geometry and preprocessing."""
