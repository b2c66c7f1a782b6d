"""Multilevel models for counts in groups."""
