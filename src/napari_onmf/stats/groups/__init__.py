"""What differs between groups of subjects."""
