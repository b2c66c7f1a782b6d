"""Regression on the ranks of a response."""
