"""Intervals, bands, tests, contrasts and resampling, written once for every method."""
