"""Laying a stained section on a cube."""
