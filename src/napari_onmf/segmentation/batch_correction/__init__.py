"""Allowing for the day on which a section was measured. See docs/batch-correction.md."""
