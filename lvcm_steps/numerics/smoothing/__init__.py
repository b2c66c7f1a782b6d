"""Smoothers that work locally in time, and the regression in one bin of time."""
