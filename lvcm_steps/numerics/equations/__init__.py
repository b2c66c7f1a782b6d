"""Estimating equations: the response, their solution, and what follows from it."""
