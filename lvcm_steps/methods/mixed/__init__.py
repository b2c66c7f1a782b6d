"""`mixed` and `proportions`: models with random effects."""
