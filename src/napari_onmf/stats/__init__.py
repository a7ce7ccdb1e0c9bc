"""The numbers that users publish: scores, markers, quantities and comparisons of groups."""
