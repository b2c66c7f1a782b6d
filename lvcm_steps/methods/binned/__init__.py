"""`two_step` and `transformation`, which fit each bin of time and then smooth the estimates."""
