"""Functions of a subgroup's proportions, with their delta-method covariance (Grizzle, Starmer & Koch 1969)."""

import numpy as np

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.equations.links import LINKS


def functions_of(counts: Floats, link: str) -> tuple[Floats, Floats]:
    """From positive counts (N, R): the R − 1 functions, and their covariance H·V·Hᵀ (N, R − 1, R − 1).

    Generalised logits compare each later category with the first. The other links apply to the share that lies
    above each category but the last; with two categories, that is the share of the second.
    """
    total = counts.sum(axis=1, keepdims=True)
    shares, n_categories = counts / total, counts.shape[1]
    if link == "generalized_logit":
        contrasts = np.column_stack([-np.ones(n_categories - 1), np.eye(n_categories - 1)])
        values = np.log(shares) @ contrasts.T
        derivatives = contrasts / shares[:, None, :]
    else:
        above = 1 - np.tri(n_categories - 1, n_categories)
        function = LINKS[link.removeprefix("cumulative_")]
        values = function.apply(shares @ above.T)
        derivatives = above / function.slope(values)[:, :, None]
    multinomial = shares[:, :, None] * (np.eye(n_categories) - shares[:, None, :]) / total[:, :, None]
    return values, derivatives @ multinomial @ derivatives.transpose(0, 2, 1)
