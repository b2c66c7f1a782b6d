"""The default Gaussian `penalized` fit of many responses at once. Each gets the numbers that it would get alone."""
