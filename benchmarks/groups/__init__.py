"""Benchmarks of studies with many sections: days, statistics and scale."""
