"""Working covariances of a subject's rows: how each is estimated, and how it whitens the rows."""
