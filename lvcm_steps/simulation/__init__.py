"""Data-generating designs, and the error and coverage of models fitted to their data."""
