"""The non-convex penalties of Wang et al."""
