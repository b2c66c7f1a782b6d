"""Working covariances at known parameters, each as a map W with WᵀW = R⁻¹ applied to the rows.

Least squares on whitened rows is generalised least squares, so everything downstream is written once.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpttrf, dtbtrs

from lvcm_steps.numerics.arrays import Floats, by_row
from lvcm_steps.numerics.groups import Batch, Block, Groups, products_by_subject


class Whitener(Protocol):
    log_determinant: float
    """Σᵢ log|Rᵢ|."""

    def __call__(self, values: Floats, block: Block | None = None) -> Floats:
        """W·values, for (N,) or (N, k); or for the rows of one block alone."""

    def transposed(self, values: Floats) -> Floats:
        """Wᵀ·values, for (N,)."""


class SymmetricWhitener(Whitener):
    def transposed(self, values: Floats) -> Floats:
        return self(values)


class NoWhitener(SymmetricWhitener):
    log_determinant = 0.0

    def __call__(self, values: Floats, block: Block | None = None) -> Floats:
        return values


class ScaledWhitener:
    """For a correlation between rows whose SDs differ."""

    def __init__(self, correlation: Whitener, sd: Floats) -> None:
        self._correlation = correlation
        self._inverse_sd = 1 / sd
        self.log_determinant = correlation.log_determinant + 2 * float(np.log(sd).sum())

    def __call__(self, values: Floats, block: Block | None = None) -> Floats:
        return self._correlation(by_row(self._inverse_sd[block.rows if block else slice(None)], values), block)

    def transposed(self, values: Floats) -> Floats:
        return self._inverse_sd * self._correlation.transposed(values)


class WeightedWhitener:
    """Weighs each whitened row. Weights that differ within a subject need a whitener that reads no later rows."""

    def __init__(self, whitener: Whitener, weights: Floats) -> None:
        self._whitener, self._root_weights = whitener, np.sqrt(weights)
        self.log_determinant = whitener.log_determinant

    def __call__(self, values: Floats, block: Block | None = None) -> Floats:
        return by_row(self._root_weights[block.rows if block else slice(None)], self._whitener(values, block))

    def transposed(self, values: Floats) -> Floats:
        return self._whitener.transposed(self._root_weights * values)


class ExchangeableWhitener(SymmetricWhitener):
    """(xᵢⱼ − θᵢ·x̄ᵢ)/√(1 − ρ), with θᵢ = 1 − √((1 − ρ)/(1 + (nᵢ − 1)ρ))."""

    def __init__(self, subjects: Groups, rho: float) -> None:
        self._whole = subjects.whole
        mean_eigenvalue = 1 + (subjects.sizes - 1) * rho
        self._within = 1 / np.sqrt(1 - rho)
        self._from_sum = (1 / np.sqrt(mean_eigenvalue) / self._within - 1) / subjects.sizes
        self._shared = rho / mean_eigenvalue
        self.log_determinant = float(
            np.log(mean_eigenvalue).sum() + (subjects.n_rows - subjects.count) * np.log1p(-rho)
        )

    def __call__(self, values: Floats, block: Block | None = None) -> Floats:
        block = block or self._whole
        whitened = block.groups.spread(by_row(self._from_sum[block.members], block.groups.sum(values)))
        whitened += values
        whitened *= self._within
        return whitened

    def gram(self, plain_gram: Floats, subject_sums: Floats) -> Floats:
        """(WX)ᵀ(WX), from XᵀX and each subject's column sums, with no pass over the rows."""
        return self._within**2 * (plain_gram - subject_sums.T @ by_row(self._shared, subject_sums))


def innovations(previous: Floats, values: Floats) -> Floats:
    """xⱼ − φⱼ·xⱼ₋₁, where φ (N,) is each row's correlation with the one before, 0 for a subject's first row."""
    result = values.copy()
    result[1:] -= by_row(previous[1:], values[:-1])
    return result


def _transposed_innovations(previous: Floats, values: Floats) -> Floats:
    return values - np.append(previous[1:] * values[1:], 0)


class MarkovWhitener:
    """The innovations divided by √(1 − φⱼ²)."""

    def __init__(self, previous: Floats) -> None:
        self._previous = previous
        self._inverse_sd = 1 / np.sqrt(1 - previous**2)
        self.log_determinant = float(np.log1p(-(previous**2)).sum())

    def __call__(self, values: Floats, block: Block | None = None) -> Floats:
        rows = block.rows if block else slice(None)
        return by_row(self._inverse_sd[rows], innovations(self._previous[rows], values))

    def transposed(self, values: Floats) -> Floats:
        return _transposed_innovations(self._previous, self._inverse_sd * values)


def innovation_covariance(previous: Floats, serial: float, noise: float) -> tuple[Floats, Floats]:
    """The diagonal and the subdiagonal: the innovations of a Markov process seen with noise are 1-dependent."""
    return serial * (1 - previous**2) + noise * (1 + previous**2), -noise * previous[1:]


class CompositeWhitener:
    """For R = shared·11ᵀ + serial·(a Markov correlation) + noise·I, in time linear in a subject's rows."""

    def __init__(self, subjects: Groups, previous: Floats, shared: float, serial: float, noise: float) -> None:
        self._whole = subjects.whole
        self._previous = previous
        pivots, below, _ = dpttrf(*innovation_covariance(previous, serial, noise))
        self._factor = np.asfortranarray(np.sqrt(pivots) * [np.ones(len(pivots)), np.append(below, 0)])
        self._ones = self._without_shared(np.ones(subjects.n_rows), slice(None))
        lengths = subjects.sum(self._ones**2)
        self._shrinkage = (1 / np.sqrt(1 + shared * lengths) - 1) / lengths
        self.log_determinant = float(np.log(pivots).sum() + np.log1p(shared * lengths).sum())

    def _without_shared(self, values: Floats, rows: slice) -> Floats:
        right = innovations(self._previous[rows], values).reshape(len(values), -1)
        return np.ascontiguousarray(dtbtrs(self._factor[:, rows], right, "L", overwrite_b=1)[0]).reshape(values.shape)

    def __call__(self, values: Floats, block: Block | None = None) -> Floats:
        block = block or self._whole
        return self._shrunk(self._without_shared(values, block.rows), block)

    def transposed(self, values: Floats) -> Floats:
        shrunk = self._shrunk(values.copy(), self._whole)
        return _transposed_innovations(self._previous, dtbtrs(self._factor, shrunk[:, None], "L", "T")[0][:, 0])

    def _shrunk(self, whitened: Floats, block: Block) -> Floats:
        """In place, with the shared part taken out."""
        if not self._shrinkage.any():
            return whitened
        ones = self._ones[block.rows]
        shared_part = by_row(self._shrinkage[block.members], block.groups.dot(ones, whitened))
        whitened += by_row(ones, block.groups.spread(shared_part))
        return whitened


class EffectsWhitener(SymmetricWhitener):
    """The symmetric inverse root of I + U·Uᵀ for each subject, where U (N, q) is Z·L."""

    def __init__(self, subjects: Groups, loadings: Floats) -> None:
        self._whole = subjects.whole
        values, vectors = np.linalg.eigh(products_by_subject(subjects, loadings, loadings))
        root = np.sqrt(1 + np.maximum(values, 0))
        self._directions = np.einsum(
            "jq,jqk->kj", loadings, subjects.spread(vectors / np.sqrt(root * (1 + root))[:, None])
        )
        self.log_determinant = 2 * float(np.log(root).sum())

    def __call__(self, values: Floats, block: Block | None = None) -> Floats:
        block = block or self._whole
        whitened = values.copy()
        for direction in self._directions[:, block.rows]:
            whitened -= by_row(direction, block.groups.spread(block.groups.dot(direction, values)))
        return whitened


class ChainedWhitener:
    """`second` whitens what is left after `first`."""

    def __init__(self, first: Whitener, second: Whitener) -> None:
        self._first, self._second = first, second
        self.log_determinant = first.log_determinant + second.log_determinant

    def __call__(self, values: Floats, block: Block | None = None) -> Floats:
        return self._second(self._first(values, block), block)

    def transposed(self, values: Floats) -> Floats:
        return self._first.transposed(self._second.transposed(values))


class DenseWhitener:
    """Inverse Cholesky factors of any correlation matrices, for subjects of equal size at once.

    `matrices(batch)` has shape (subjects, size, size). Raises LinAlgError if one is not positive definite.
    """

    def __init__(self, subjects: Groups, matrices: Callable[[Batch], Floats]) -> None:
        self._whole = subjects.whole
        self._factors = []
        self.log_determinant = 0.0
        for batch in subjects.batches(int(subjects.sizes.max()) ** 2):
            lower = np.linalg.cholesky(matrices(batch))
            pivots = np.diagonal(lower, axis1=1, axis2=2)
            if pivots.min() < 1e-4:
                raise np.linalg.LinAlgError("nearly singular")
            self.log_determinant += 2 * float(np.log(pivots).sum())
            self._factors.append((batch, np.linalg.inv(lower)))

    def __call__(self, values: Floats, block: Block | None = None) -> Floats:
        block = block or self._whole
        columns = values.reshape(len(values), -1)
        whitened, row = np.empty(columns.shape), 0
        for batch, factors in self._factors:
            first = batch.members.start
            in_block = factors[max(block.members.start - first, 0) : max(block.members.stop - first, 0)]
            rows = slice(row, row + len(in_block) * batch.size)
            shape = (len(in_block), batch.size, columns.shape[1])
            np.matmul(in_block, columns[rows].reshape(shape), out=whitened[rows].reshape(shape))
            row = rows.stop
        return whitened.reshape(values.shape)

    def transposed(self, values: Floats) -> Floats:
        return np.concatenate([(batch.stack(values)[:, None] @ factors).ravel() for batch, factors in self._factors])
