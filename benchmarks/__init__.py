"""Measurements of speed, scale and statistical accuracy: `python -m benchmarks --help`."""
