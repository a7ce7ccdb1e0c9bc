"""Ground truth and masks from files."""
