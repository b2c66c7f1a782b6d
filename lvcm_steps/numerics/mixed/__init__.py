"""Gaussian models with random effects."""
