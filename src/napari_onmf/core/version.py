"""The version of the package, as results and saved files record it."""

VERSION = "0.2.0"  # pyproject.toml reads it here, so an editable install cannot record a stale one
