"""Reading cubes, annotations and stains, and writing exports."""
