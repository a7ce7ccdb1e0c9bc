"""Cubes in delimited text."""
