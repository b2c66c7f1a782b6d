"""Working correlation structures: how each is estimated from residuals, and its whitener."""
