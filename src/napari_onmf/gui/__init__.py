"""The napari side: widgets, layers and the worker. Nothing else imports Qt."""
