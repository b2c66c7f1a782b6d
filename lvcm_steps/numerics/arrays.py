"""Names for the array types."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def by_row(weights: Floats, values: Floats) -> Floats:
    """Multiply each row of a vector (N,) or a matrix (N, k) by its weight (N,)."""
    return weights * values if values.ndim == 1 else weights[:, None] * values
