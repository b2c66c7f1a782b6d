"""Names for the array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Counts = NDArray[np.uint8]
"""How often each subject is in each resample, (B, n)."""


def by_row(weights: Floats, values: Floats) -> Floats:
    """Multiply each row of a vector (N,) or a matrix (N, k) by its weight (N,)."""
    return weights * values if values.ndim == 1 else weights[:, None] * values


def quantile_groups(values: Floats, count: int) -> Ints:
    """Up to `count` groups of about equal size, numbered in order, with ties kept together."""
    values = np.round((values - values.min()) / (np.ptp(values) or 1), 9)
    edges = np.unique(np.quantile(values, np.arange(1, count) / count, method="lower"))
    return np.searchsorted(edges[edges < values.max()], values)
