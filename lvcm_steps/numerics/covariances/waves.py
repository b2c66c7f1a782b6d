"""Working correlations for scheduled visits, with one parameter for each lag or each pair of visits."""

from abc import abstractmethod
from itertools import pairwise

import numpy as np

from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.covariances.correlation import Correlation, Residuals
from lvcm_steps.numerics.covariances.whitening import DenseWhitener, Whitener
from lvcm_steps.numerics.groups import Batch, Groups


class _ByWave(Correlation):
    """`wave` (N,) numbers each row's visit from 0. A subject has at most one row in a wave."""

    def __init__(self, subjects: Groups, wave: Ints) -> None:
        self._subjects = subjects
        self._wave = wave
        self._n_waves = int(wave.max()) + 1

    def _moments(self, residuals: Residuals) -> tuple[Floats, Floats]:
        """Σ rⱼrₖ, and the number of subjects with both waves, as (waves, waves) matrices."""
        values, seen = np.zeros((2, self._subjects.count, self._n_waves))
        values[self._subjects.index, self._wave] = residuals.values
        seen[self._subjects.index, self._wave] = 1
        return (values.T * residuals.counts) @ values, (seen.T * residuals.counts) @ seen

    @abstractmethod
    def _matrix(self, parameters: Floats) -> Floats:
        """The correlation between all waves."""

    def between(self, parameters: Floats, first: Ints, second: Ints) -> Floats:
        return self._matrix(parameters)[self._wave[first], self._wave[second]]

    def whitener(self, parameters: Floats) -> Whitener:
        matrix = self._matrix(parameters)

        def matrices(batch: Batch) -> Floats:
            waves = self._wave[batch.rows].reshape(-1, batch.size)
            return matrix[waves[:, :, None], waves[:, None, :]]

        try:
            return DenseWhitener(self._subjects, matrices)
        except np.linalg.LinAlgError:
            raise self.invalid("its matrix is not positive definite") from None


class MDependent(_ByWave):
    """ρₖ = Σ rⱼrⱼ₊ₖ / (scale · (pairs − p)) for waves k ≤ m apart, and 0 beyond."""

    name = "m_dependent"

    def __init__(self, subjects: Groups, wave: Ints, m: int, fixed_rho: float | None = None) -> None:
        super().__init__(subjects, wave)
        self._m = m
        self.fixed = None if fixed_rho is None else np.full(m, fixed_rho)

    def estimate(self, residuals: Residuals) -> Floats:
        products, pairs = (
            np.array([np.trace(matrix, lag) for lag in range(1, self._m + 1)]) for matrix in self._moments(residuals)
        )
        if pairs.min() <= residuals.n_coefficients:
            raise self.invalid(f"only {pairs.min():.0f} pairs of rows are {pairs.argmin() + 1} visits apart")
        return products / (pairs - residuals.n_coefficients)

    def _matrix(self, parameters: Floats) -> Floats:
        waves = np.arange(self._n_waves)
        return np.concatenate([[1], parameters, np.zeros(self._n_waves)])[np.abs(waves[:, None] - waves)]

    def describe(self, parameters: Floats) -> dict[str, float]:
        names = ["rho", *(f"rho[lag{lag}]" for lag in range(2, self._m + 1))]
        return dict(zip(names, parameters.tolist(), strict=True))


class Adjacent(_ByWave):
    """ρⱼ = Σ rⱼrⱼ₊₁ / (scale · (pairs − p)) between waves j and j + 1, and 0 beyond (Liang & Zeger 1986)."""

    name = "adjacent"

    def __init__(self, subjects: Groups, wave: Ints, labels: list[str]) -> None:
        super().__init__(subjects, wave)
        self._labels = labels

    def estimate(self, residuals: Residuals) -> Floats:
        products, pairs = (matrix.diagonal(1) for matrix in self._moments(residuals))
        if pairs.min() <= residuals.n_coefficients:
            first, second = self._labels[pairs.argmin() :][:2]
            raise self.invalid(f"only {pairs.min():.0f} subjects have both the visits {first} and {second}")
        return products / (pairs - residuals.n_coefficients)

    def _matrix(self, parameters: Floats) -> Floats:
        return np.eye(self._n_waves) + np.diag(parameters, 1) + np.diag(parameters, -1)

    def describe(self, parameters: Floats) -> dict[str, float]:
        names = [f"rho[{first},{second}]" for first, second in pairwise(self._labels)]
        return dict(zip(names, parameters.tolist(), strict=True))


class Unstructured(_ByWave):
    """ρⱼₖ = Σ rⱼrₖ / (scale · subjects with both waves) (Liang & Zeger 1986). `labels` name the waves."""

    name = "unstructured"

    def __init__(self, subjects: Groups, wave: Ints, labels: list[str]) -> None:
        super().__init__(subjects, wave)
        self._labels = labels
        seen = self._moments(Residuals(np.zeros(subjects.n_rows), np.ones(subjects.count), 0))[1]
        self._pairs = np.nonzero(np.triu(seen, 1))

    def estimate(self, residuals: Residuals) -> Floats:
        products, pairs = self._moments(residuals)
        # A pair that a resample lacks belongs only to subjects that the resample gives no weight.
        return products[self._pairs] / np.maximum(pairs[self._pairs], 1)

    def _matrix(self, parameters: Floats) -> Floats:
        upper = np.zeros((self._n_waves, self._n_waves))
        upper[self._pairs] = parameters
        return upper + upper.T + np.eye(self._n_waves)

    def describe(self, parameters: Floats) -> dict[str, float]:
        names = [f"rho[{self._labels[j]},{self._labels[k]}]" for j, k in zip(*self._pairs, strict=True)]
        return dict(zip(names, parameters.tolist(), strict=True))
