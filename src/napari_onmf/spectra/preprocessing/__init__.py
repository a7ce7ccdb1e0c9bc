"""Applying a recipe to a cube."""
