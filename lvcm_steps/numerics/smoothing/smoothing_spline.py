"""Weighted cubic smoothing splines of several responses (Wu, Tian, Yu & Wu, 3.17)."""

from collections.abc import Iterator

import numpy as np

from lvcm_steps.numerics.arrays import Counts, Floats, by_row
from lvcm_steps.numerics.bases.natural_splines import NaturalBasis, PenaltyScale
from lvcm_steps.numerics.equations.subject_sums import summed_products, unpacked
from lvcm_steps.numerics.equations.whitened_fit import Downdate
from lvcm_steps.numerics.groups import Batch, Groups
from lvcm_steps.numerics.linear import inverse_root
from lvcm_steps.numerics.smoothing.smoothers import LeftOut


class SmoothingSpline:
    """A Smoother with the single column 1."""

    def __init__(self, subjects: Groups, time: Floats, weights: Floats, responses: Floats, basis: NaturalBasis) -> None:
        self._subjects, self._basis, self._root_weights = subjects, basis, np.sqrt(weights)
        self._level = weights @ responses / weights.sum()
        self._rows = by_row(self._root_weights, basis(time))
        self._responses = by_row(self._root_weights, responses - self._level)
        self._gram = self._rows.T @ self._rows
        self.scale = PenaltyScale(self._gram, basis.roughness)

    def fit(self, value: float, times: Floats, derivative: int = 0) -> Floats:
        transform, coefficients = self._solution(value)
        return (self._basis(times, derivative) @ transform @ coefficients + (0 if derivative else self._level))[:, None]

    def refit(self, value: float, times: Floats, counts: Counts, derivative: int = 0) -> Floats:
        transform, size = self._solution(value)[0], self._basis.size
        both = np.column_stack([self._rows @ transform, self._responses])
        batches = self._subjects.batches(both.shape[1] ** 2)
        totals = unpacked(
            sum((summed_products(own.stack(both), counts[:, own.members]) for own in batches), np.zeros(1))
        )
        systems = totals[:, :size, :size] + transform.T @ by_row(value * self._basis.roughness, transform)
        singular = np.linalg.eigvalsh(systems)[:, 0] < 1e-9
        systems[singular] = np.eye(size)
        curves = self._basis(times, derivative) @ transform @ np.linalg.solve(systems, totals[:, :size, size:])
        curves[singular] = np.nan
        return (curves + (0 if derivative else self._level))[:, :, None]

    def held_out(self, value: float) -> Floats:
        coefficients = self._solution(value)[1]
        fitted = np.empty(self._responses.shape)
        for batch, rows, _, changes in self._downdates(value, exact=True):
            batch.stack(fitted)[:] = rows @ (coefficients - changes)
        return (by_row(1 / self._root_weights, fitted) + self._level)[:, None]

    def left_out(self, value: float, times: Floats, derivative: int = 0, exact: bool = True) -> LeftOut:
        directions = self._basis(times, derivative) @ self._solution(value)[0]
        deviations, shares, variance = [], [], np.zeros(len(times))
        for _, rows, downdate, changes in self._downdates(value, exact):
            deviations.append(directions @ changes)
            along = rows @ directions.T
            variance += np.sum(along**2, axis=(0, 1))
            shares.append(np.sum(along * (downdate.adjusted() @ directions.T), axis=1))
        return LeftOut(np.concatenate(deviations)[:, :, None], variance[:, None], np.concatenate(shares)[:, :, None])

    def degrees_of_freedom(self, value: float) -> float:
        return self.scale.degrees_of_freedom(value)

    def _solution(self, penalty: float) -> tuple[Floats, Floats]:
        """T with T·Tᵀ the inverse of the penalised information, and the coefficients of the basis times T."""
        transform = inverse_root(self._gram + np.diag(penalty * self._basis.roughness))
        return transform, transform.T @ (self._rows.T @ self._responses)

    def _downdates(self, penalty: float, exact: bool) -> Iterator[tuple[Batch, Floats, Downdate, Floats]]:
        transform, coefficients = self._solution(penalty)
        orthonormal = self._rows @ transform
        residuals = self._responses - orthonormal @ coefficients
        for batch in self._subjects.batches(200 * int(self._subjects.sizes.max())):
            rows = batch.stack(orthonormal)
            downdate, own = Downdate(rows), batch.stack(residuals)
            changes = downdate.changes(own) if exact else rows.transpose(0, 2, 1) @ own
            changes[downdate.essential] = np.nan
            yield batch, rows, downdate, changes
