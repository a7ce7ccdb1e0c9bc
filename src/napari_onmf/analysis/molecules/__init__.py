"""The ions and bands that mark a region."""
