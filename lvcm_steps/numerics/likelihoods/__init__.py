"""The likelihoods of Gaussian models with random effects."""
