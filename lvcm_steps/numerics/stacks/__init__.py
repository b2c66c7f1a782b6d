"""Many Gaussian responses on one design of a few scheduled visits. The first axis, G, runs over the responses."""
