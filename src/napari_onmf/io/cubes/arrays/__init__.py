"""Cubes among the arrays of NumPy, MATLAB, HDF5, TIFF and Zarr files."""
