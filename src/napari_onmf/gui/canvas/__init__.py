"""napari's layers: making them, and keeping them in step with the study."""
