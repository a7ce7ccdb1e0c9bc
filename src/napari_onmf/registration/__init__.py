"""Registering a stained section to a cube."""
