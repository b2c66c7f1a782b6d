"""Subjects grouped by which of a few scheduled visits they have. A covariance then needs only sums for each group."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvcm_steps.numerics.arrays import Floats, Ints, diagonals
from lvcm_steps.numerics.groups import Groups


@dataclass(frozen=True)
class Patterns:
    """`seen` (K, T) is 1 where a pattern has a visit. A subject has at most one row in a `wave`."""

    subjects: Groups
    wave: Ints
    seen: Floats
    of_subject: Ints

    @classmethod
    def of(cls, subjects: Groups, wave: Ints) -> "Patterns":
        codes, of_subject = np.unique(subjects.sum(2.0**wave).astype(int), return_inverse=True)
        return cls(subjects, wave, (codes[:, None] >> np.arange(wave.max() + 1) & 1).astype(float), of_subject)

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.of_subject)

    @cached_property
    def pairs(self) -> Floats:
        return self.seen[:, :, None] * self.seen[:, None, :]

    def wide(self, values: Floats) -> Floats:
        """(G, N) to (G, subjects, T), with 0 at a missed visit."""
        wide = np.zeros((len(values), self.subjects.count, self.seen.shape[1]))
        wide[:, self.subjects.index, self.wave] = values
        return wide

    def products(self, values: Floats) -> Floats:
        """(G, N) to (G, K, T, T): the sums of rᵢrᵢᵀ."""
        in_order = self.wide(values)[:, np.argsort(self.of_subject, kind="stable")]
        return np.stack([part.mT @ part for part in np.split(in_order, np.cumsum(self.counts)[:-1], axis=1)], axis=1)

    def restricted(self, matrices: Floats) -> Floats:
        """(G, T, T) to (G, K, T, T), with the identity's rows at the missed visits."""
        return matrices[:, None] * self.pairs + np.eye(self.seen.shape[1]) * (1 - self.seen[:, None, :])


class PatternLikelihood:
    """The parts of the normal deviance of G responses, with their `products` and a covariance (G, T, T) for each."""

    def __init__(self, patterns: Patterns, products: Floats, matrices: Floats) -> None:
        restricted = patterns.restricted(matrices)
        self._counts, self._products = patterns.counts, products
        self.inverses = np.linalg.inv(restricted) * patterns.pairs
        self.log_determinant = 2 * np.log(diagonals(np.linalg.cholesky(restricted))).sum(axis=2) @ patterns.counts
        self.squares = np.einsum("gkij,gkij->g", self.inverses, products)

    @property
    def log_determinant_slope(self) -> Floats:
        """(G, T, T): its derivative by the covariance."""
        return np.einsum("k,gkij->gij", self._counts, self.inverses)

    @cached_property
    def solved_products(self) -> Floats:
        """(G, K, T, T): V⁻¹·products·V⁻¹. Their sum is minus the derivative of `squares`."""
        return self.inverses @ self._products @ self.inverses
