"""From a cube to its regions: a run, strokes, the tree, edits and batch correction."""
