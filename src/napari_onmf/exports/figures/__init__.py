"""Figures for print, which the report shows too."""
