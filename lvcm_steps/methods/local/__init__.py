"""Estimators that smooth locally in time, and so have no coefficients but their values."""
