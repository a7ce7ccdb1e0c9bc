"""One page, and a few tables, for a whole study."""
