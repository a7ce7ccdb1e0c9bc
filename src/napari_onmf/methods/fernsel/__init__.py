"""Fernsel's models with total variation."""
