"""Weights that make up for those who left (Robins, Rotnitzky & Zhao 1995)."""

from functools import cached_property

import numpy as np

from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.likelihoods.stratified_logistic import LogisticFit, StratifiedLogistic
from lvcm_steps.numerics.refits import RowWeights


class DropoutModel:
    """The chance of staying after each visit, given the `columns` (N, k) of the subject's latest row.

    `visit` (N,) numbers the rows' visits from 0. A subject is at risk at each one from its first to its last, missed
    or not, except at the study's last. Each of those is a period.
    """

    def __init__(self, subjects: Groups, visit: Ints, columns: Floats) -> None:
        self._subjects, n_visits = subjects, int(visit.max()) + 1
        first, last = visit[subjects.first_rows], visit[subjects.last_rows]
        self.periods = Groups.from_sizes(np.minimum(last, n_visits - 2) - first + 1)
        at = self.periods.spread(first) + self.periods.position
        latest = np.searchsorted(subjects.index * n_visits + visit, self.periods.index * n_visits + at, "right") - 1
        self.logistic = StratifiedLogistic(at, columns[latest], at < self.periods.spread(last))
        self._periods_before = visit - subjects.spread(first)

    @cached_property
    def fit(self) -> LogisticFit:
        return self.logistic.fit()

    @cached_property
    def weights(self) -> Floats:
        """One over each row's chance of being seen."""
        return self._weights_of(self.fit)

    def row_weights(self) -> RowWeights:
        """Scaled to a mean of 1, so that a penalty means what it does without them."""
        mean = self.weights.mean()

        def estimate(counts: Floats) -> Floats:
            weights = self._weights_of(self.logistic.fit(self.periods.spread(counts), self.fit))
            return np.where(self._subjects.spread(counts) > 0, weights, 1) / mean

        return RowWeights(self.weights / mean, estimate)

    def _weights_of(self, fit: LogisticFit) -> Floats:
        # Only a subject that a resample lacks can have stayed against a chance of 0.
        logs = np.log(np.where(self.logistic.events, np.maximum(fit.chances, 1e-12), 1))
        running, start = np.append(0, np.cumsum(logs)), self._subjects.spread(self.periods.first_rows)
        return np.exp(np.minimum(running[start] - running[start + self._periods_before], 100))
