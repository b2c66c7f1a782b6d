"""Any covariance between a few scheduled visits, by normal maximum likelihood (Dempster, Laird & Rubin 1977)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lvcm_steps.numerics.arrays import Floats, Ints, diagonals
from lvcm_steps.numerics.covariances.correlation import Correlation, Residuals
from lvcm_steps.numerics.covariances.patterns import Patterns
from lvcm_steps.numerics.covariances.whitening import DenseWhitener, Whitener
from lvcm_steps.numerics.groups import Batch, Groups

_MOST_STEPS = 100
_SMALL_CHANGE = 1e-4
_LEAST_VARIANCE = 1e-4
"""Of the pooled one. A change from baseline has none at the first visit."""


class BetweenVisits(Correlation):
    """Its diagonal is free too. The parameters are the lower triangle."""

    name = "visits"

    def __init__(self, subjects: Groups, wave: Ints, labels: Sequence[str]) -> None:
        self._subjects, self._wave, self._labels = subjects, wave, labels

    @property
    def is_iterated(self) -> bool:
        return False

    def estimate(self, residuals: Residuals) -> Floats:
        patterns = Patterns.of(self._subjects, self._wave)
        matrix = covariances_by_em(patterns, patterns.products(residuals.values[None]))[0]
        return matrix[np.tril_indices(len(matrix))]

    def whitener(self, parameters: Floats) -> Whitener:
        matrix = self._matrix(parameters)

        def of_subjects(batch: Batch) -> Floats:
            waves = self._wave[batch.rows].reshape(-1, batch.size)
            return matrix[waves[:, :, None], waves[:, None, :]]

        try:
            return DenseWhitener(self._subjects, of_subjects)
        except np.linalg.LinAlgError:
            raise self.invalid("it is singular") from None

    def describe(self, parameters: Floats) -> dict[str, float]:
        labels, matrix = self._labels, self._matrix(parameters)
        sd = np.sqrt(matrix.diagonal())
        correlations = {
            f"rho[{labels[first]},{labels[second]}]": float(matrix[first, second] / (sd[first] * sd[second]))
            for first, second in combinations(range(len(labels)), 2)
        }
        return {f"sd[{label}]": float(value) for label, value in zip(labels, sd, strict=True)} | correlations

    def diagonal(self, parameters: Floats) -> Floats:
        return self._matrix(parameters).diagonal()[self._wave]

    def between(self, parameters: Floats, first: Ints, second: Ints) -> Floats:
        variance = self.diagonal(parameters)
        covariance = self._matrix(parameters)[self._wave[first], self._wave[second]]
        return covariance / np.sqrt(variance[first] * variance[second])

    def _matrix(self, parameters: Floats) -> Floats:
        matrix = np.zeros((len(self._labels), len(self._labels)))
        first, second = np.tril_indices(len(matrix))
        matrix[first, second] = matrix[second, first] = parameters
        return matrix


def covariances_by_em(patterns: Patterns, products: Floats) -> Floats:
    """(G, T, T), from the products (G, K, T, T) of G responses."""
    counts, identity = patterns.counts[:, None, None], np.eye(products.shape[-1])
    products = products + counts * patterns.pairs * _LEAST_VARIANCE * identity
    matrices = products.sum(axis=1) / (patterns.counts @ patterns.seen) * identity
    going = np.arange(len(products))
    for _ in range(_MOST_STEPS):
        before = matrices[going]
        inverses = np.linalg.inv(patterns.restricted(before)) * patterns.pairs
        surplus = np.sum(inverses @ products[going] @ inverses - counts * inverses, axis=1)
        change = before @ surplus @ before / patterns.subjects.count
        matrices[going] += (change + change.mT) / 2
        sd = np.sqrt(diagonals(matrices[going]))[:, :, None]
        going = going[np.abs(change / (sd * sd.mT)).max(axis=(1, 2)) >= _SMALL_CHANGE]
        if not len(going):
            break
    return matrices
