"""The published results of the four papers beside our own: `python -m benchmarks.papers`."""
