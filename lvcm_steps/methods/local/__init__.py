"""`kernel` and `componentwise`, which smooth the rows locally in time, and their choice of bandwidths."""
