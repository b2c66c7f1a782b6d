"""Degrees of freedom for a variance that is itself estimated from few subjects."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri, stdtrit

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.linear import inverse_root
from lvcm_steps.numerics.subjects import Subjects
from lvcm_steps.numerics.whitened_fit import WhitenedFit


class Reference(Protocol):
    """Takes an estimated variance to be the true one times inflation · χ²(df)/df."""

    def pointwise(self, loadings: Floats) -> tuple[Floats, Floats]:
        """The inflation and the df of each row of `loadings` (T, P)."""

    def joint(self, loadings: Floats) -> tuple[float, float]:
        """The inflation and the Wishart df of the covariance of linearly independent rows (q, P)."""


@dataclass(frozen=True)
class FixedDf:
    """The same df for everything; infinite for normal and χ² quantiles."""

    df: float = np.inf

    def pointwise(self, loadings: Floats) -> tuple[Floats, Floats]:
        return np.ones(len(loadings)), np.full(len(loadings), self.df)

    def joint(self, loadings: Floats) -> tuple[float, float]:
        return 1.0, self.df


class JackknifeDf:
    """Satterthwaite's approximation to the jackknife variance, under the working covariance.

    Subject i is expected to add the share sᵢ = (Qᵢℓ)ᵀ(Zᵢℓ) to the variance of ℓᵀβ̂, relative to the true variance,
    where Z holds the leave-one-out rows. Then inflation = Σsᵢ and df = (Σsᵢ)²/Σsᵢ² − 1. For the mean of n equal
    subjects that is n/(n − 1) and n − 1; for a level that k of many subjects have, k/(k − 1) and k − 1.
    """

    def __init__(self, fit: WhitenedFit) -> None:
        self._subjects: Subjects = fit.subjects
        self._transform = fit.transform
        self._rows = fit.orthonormal
        self._adjusted = fit.downdate.adjusted

    def pointwise(self, loadings: Floats) -> tuple[Floats, Floats]:
        directions = loadings @ self._transform
        lengths = np.linalg.norm(directions, axis=1, keepdims=True)
        directions = directions / np.where(lengths > 0, lengths, 1)
        # A curve spans few dimensions, so its shares come from small matrices rather than from each time.
        _, values, axes = np.linalg.svd(directions, full_matrices=False)
        axes = axes[: max(1, np.sum(values > 1e-10))]
        within = directions @ axes.T
        squares = (within[:, :, None] * within[:, None, :]).reshape(len(within), -1)
        total, total_squared = np.zeros((2, len(loadings)))
        for matrices in self._share_matrices(axes.T, len(loadings)):
            shares = matrices.reshape(len(matrices), -1) @ squares.T
            total += shares.sum(axis=0)
            total_squared += np.einsum("it,it->t", shares, shares)
        certain = total_squared == 0
        df = np.maximum(total**2 / np.where(certain, 1, total_squared) - 1, 1)
        return np.where(certain, 1, total), df

    def joint(self, loadings: Floats) -> tuple[float, float]:
        n_constraints = len(loadings)
        axes = np.linalg.qr((loadings @ self._transform).T)[0]
        expected = sum(matrices.sum(axis=0) for matrices in self._share_matrices(axes, 1))
        root = inverse_root(np.asarray(expected))
        variance = 0.0
        for matrices in self._share_matrices(axes @ root, 1):
            variance += np.sum(matrices**2) + np.sum(np.trace(matrices, axis1=1, axis2=2) ** 2)
        return n_constraints / float(np.sum(root**2)), n_constraints * (n_constraints + 1) / variance - 1

    def _share_matrices(self, axes: Floats, width: int) -> Iterator[Floats]:
        """(subjects, q, q) blocks of (Qᵢ·axes)ᵀ(Zᵢ·axes)."""
        rows, adjusted = self._rows @ axes, self._adjusted @ axes
        for batch in self._subjects.batches(axes.shape[1] ** 2 + width):
            yield batch.stack(rows).transpose(0, 2, 1) @ batch.stack(adjusted)


def critical_value(tail: float, inflation: Floats, df: Floats) -> Floats:
    """The multiple of the standard error that is exceeded, on either side, with probability `tail`."""
    return np.where(np.isinf(df), -ndtri(tail / 2), -stdtrit(np.minimum(df, 1e12), tail / 2)) / np.sqrt(inflation)
