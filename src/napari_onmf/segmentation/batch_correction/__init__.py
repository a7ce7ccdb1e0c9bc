"""Allowing for the day on which a section was measured. docs/groups.md gives the reasons."""
