"""Finding and correcting the drift of masses."""
