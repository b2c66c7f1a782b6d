"""Timings, beside other software and as the data grow."""
