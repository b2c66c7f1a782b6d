"""Working correlations at known parameters, each as a map W with WᵀW = R⁻¹ applied to the rows.

Least squares on whitened rows is generalised least squares, so everything downstream is written once.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from lvcm_steps.numerics.arrays import Floats, by_row
from lvcm_steps.numerics.subjects import Batch, Subjects


class Whitener(Protocol):
    log_determinant: float
    """Σᵢ log|Rᵢ|."""

    def __call__(self, values: Floats) -> Floats:
        """W·values, for (N,) or (N, k)."""


class NoWhitener:
    log_determinant = 0.0

    def __call__(self, values: Floats) -> Floats:
        return values


class ExchangeableWhitener:
    """(xᵢⱼ − θᵢ·x̄ᵢ)/√(1 − ρ), with θᵢ = 1 − √((1 − ρ)/(1 + (nᵢ − 1)ρ))."""

    def __init__(self, subjects: Subjects, rho: float) -> None:
        self._subjects = subjects
        along_mean = 1 + (subjects.sizes - 1) * rho
        self._within = 1 / np.sqrt(1 - rho)
        self._from_sum = (1 / np.sqrt(along_mean) - self._within) / subjects.sizes
        self.log_determinant = float(np.log(along_mean).sum() + (subjects.n_rows - subjects.count) * np.log1p(-rho))

    def __call__(self, values: Floats) -> Floats:
        whitened = self._subjects.spread(by_row(self._from_sum, self._subjects.sum(values)))
        whitened += self._within * values
        return whitened


class MarkovWhitener:
    """(xⱼ − φⱼ·xⱼ₋₁)/√(1 − φⱼ²), where φ (N,) is each row's correlation with the one before, 0 for a first row."""

    def __init__(self, previous: Floats) -> None:
        self._own = 1 / np.sqrt(1 - previous**2)
        self._before = (previous * self._own)[1:]
        self.log_determinant = float(np.log1p(-(previous**2)).sum())

    def __call__(self, values: Floats) -> Floats:
        whitened = by_row(self._own, values)
        whitened[1:] -= by_row(self._before, values[:-1])
        return whitened


class DenseWhitener:
    """Inverse Cholesky factors of any correlation matrices, for subjects of equal size at once.

    `matrices(batch)` has shape (subjects, size, size). Raises LinAlgError if one is not positive definite.
    """

    def __init__(self, subjects: Subjects, matrices: Callable[[Batch], Floats]) -> None:
        self._factors = []
        self.log_determinant = 0.0
        for batch in subjects.batches(int(subjects.sizes.max()) ** 2):
            lower = np.linalg.cholesky(matrices(batch))
            pivots = np.diagonal(lower, axis1=1, axis2=2)
            if pivots.min() < 1e-4:
                raise np.linalg.LinAlgError("nearly singular")
            self.log_determinant += 2 * float(np.log(pivots).sum())
            self._factors.append((batch, np.linalg.inv(lower)))

    def __call__(self, values: Floats) -> Floats:
        columns = values.reshape(len(values), -1)
        whitened = np.empty(columns.shape)
        for batch, factor in self._factors:
            np.matmul(factor, batch.stack(columns), out=batch.stack(whitened))
        return whitened.reshape(values.shape)
