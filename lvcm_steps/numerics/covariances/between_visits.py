"""Any covariance between a few scheduled visits, by normal maximum likelihood (Dempster, Laird & Rubin 1977)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.covariances.correlation import Correlation, Residuals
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
        """By EM, on the sums of products for each pattern of visits."""
        subjects, n_visits = self._subjects, len(self._labels)
        wide = np.zeros((subjects.count, n_visits))
        wide[subjects.index, self._wave] = residuals.values
        codes, pattern = np.unique(subjects.sum(2.0**self._wave).astype(int), return_inverse=True)
        counts, seen = np.bincount(pattern), codes[:, None] >> np.arange(n_visits) & 1
        by_pattern, wide = Groups.from_sizes(counts), wide[np.argsort(pattern, kind="stable")]
        products = np.stack([by_pattern.dot(column, wide) for column in wide.T], axis=1)
        pairs, unseen = seen[:, :, None] * seen[:, None, :], np.eye(n_visits) * (1 - seen[:, None, :])
        floor = _LEAST_VARIANCE * np.eye(n_visits)
        products += counts[:, None, None] * pairs * floor
        matrix = np.diag(products.sum(axis=0).diagonal() / (counts @ seen))
        for _ in range(_MOST_STEPS):
            inverses = np.linalg.inv(matrix * pairs + unseen) * pairs
            surplus = np.sum(inverses @ products @ inverses - counts[:, None, None] * inverses, axis=0)
            change = matrix @ surplus @ matrix / subjects.count
            matrix = matrix + (change + change.T) / 2
            if np.abs(change / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))).max() < _SMALL_CHANGE:
                break
        return matrix[np.tril_indices(n_visits)]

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
