"""Bases for a curve in time."""
