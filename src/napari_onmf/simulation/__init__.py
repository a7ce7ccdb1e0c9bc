"""Simulated MALDI sections with known regions, for samples, tests and benchmarks."""
