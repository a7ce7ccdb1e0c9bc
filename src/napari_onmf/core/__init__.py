"""What every layer shares: the cube, the result, the recipe, errors, progress and threads."""
