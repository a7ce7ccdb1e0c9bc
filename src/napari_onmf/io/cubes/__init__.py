"""A reader for each format that holds a cube, and what the readers share."""
