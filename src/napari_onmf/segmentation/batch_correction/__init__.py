"""Allowing for the day on which a section was measured. docs/batch-correction.md gives the reasons."""
