"""Local polynomial least squares with varying coefficients (Wu, Tian, Yu & Wu, 3.5)."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from math import factorial

import numpy as np
from scipy.sparse import csr_array

from lvcm_steps.numerics.arrays import Counts, Floats, Ints, by_row
from lvcm_steps.numerics.groups import Batch, Groups
from lvcm_steps.numerics.linear import inverse_root
from lvcm_steps.numerics.smoothing.kernels import Kernel, Window
from lvcm_steps.numerics.smoothing.smoothers import LeftOut

_SINGULAR = 1e-10
_STACK = 2_048
"""How many small systems are solved at once: enough to hide Python's overhead, few enough to stay in cache."""
_LONG_SUBJECT = 150
_MOST_ROW_TIMES = 4_096


def local_freedom(span: float, degree: int) -> float:
    """About the trace of the smoother, over `span` Epanechnikov bandwidths."""
    return degree + max(1, 0.7 + 0.65 * span * (1 + degree // 2))


class LocalPolynomial:
    """Smooths `responses` (N, r) on `columns` (N, p). Row j is at distinct_times[wave[j]]. It is a Smoother.

    Every fit is solved from window sums of the rows' products, so leaving out or resampling subjects only
    changes those sums.
    """

    def __init__(
        self,
        subjects: Groups,
        distinct_times: Floats,
        wave: Ints,
        weights: Floats,
        columns: Floats,
        responses: Floats,
        kernel: Kernel,
        degree: int,
    ) -> None:
        self.subjects, self.kernel, self.degree = subjects, kernel, degree
        self._distinct, self._wave, self._time = distinct_times, wave, distinct_times[wave]
        # Orthonormal columns, and responses less their global fit, leave the sums nothing to cancel.
        self._transform = inverse_root(columns.T @ by_row(weights, columns))
        columns = columns @ self._transform
        level = columns.T @ by_row(weights, responses)
        self._level = self._transform @ level
        both = np.column_stack([columns, responses - columns @ level])
        p, r = self._level.shape
        first, second = np.triu_indices(p, m=p + r)
        self._products = by_row(weights, both[:, first] * both[:, second])
        channel = np.zeros((p + r, p + r), dtype=np.int64)
        channel[first, second] = channel[second, first] = np.arange(len(first))
        self._kept_totals: dict[tuple[float, bytes], Floats] = {}
        self._channel, self._squares = channel, channel.diagonal()[:p]

    def fit(self, value: float, times: Floats, derivative: int = 0) -> Floats:
        window = self._window(value)
        return self._solve(self._totals(window, times), window, derivative)[0]

    def refit(self, value: float, times: Floats, counts: Counts, derivative: int = 0) -> Floats:
        window = self._window(value)
        sums = np.zeros((len(counts), len(times) * window.count * self._products.shape[1]))
        for batch, own in self._own_sums(window, times):
            sums += counts[:, batch.members].astype(float) @ own.reshape(len(own), -1)
        coefficients = self._solve(sums.reshape(-1, window.count, self._products.shape[1]), window, derivative)[0]
        return coefficients.reshape(len(counts), len(times), *self._level.shape)

    def at_rows(self, value: float, counts: Floats | None = None) -> Floats:
        """(N, p, r): the coefficients at each row's own time, under subject `counts` (n,).

        Backfitting asks for this in every resample, so very many times are first rounded to a fine grid.
        """
        if len(self._distinct) > _MOST_ROW_TIMES:
            return self._on_grid.at_rows(value, counts)
        window = self._window(value)
        by_time = self._by_time if counts is None else self._sum_by_time(self.subjects.spread(counts))
        sums = window.sums(self._distinct, by_time, self._distinct)
        return self._solve(sums, window, 0, self._floor(window, sums))[0][self._wave]

    def held_out(self, value: float) -> Floats:
        window = self._window(value)
        totals = window.sums(self._distinct, self._by_time, self._distinct)
        floor, sums = self._floor(window, totals), totals[self._wave]
        for batch in self.subjects.batches(window.count * int(self.subjects.sizes.max()) ** 2):
            time, products = batch.stack(self._time), batch.stack(self._products)
            if batch.size > _LONG_SUBJECT:
                own = np.array([window.sums(at, values, at) for at, values in zip(time, products, strict=True)])
            else:
                own = window.moments(time[:, None, :] - time[:, :, None]).reshape(len(time), -1, batch.size) @ products
            sums[batch.rows] -= own.reshape(-1, *sums.shape[1:])
        return self._solve(sums, window, 0, floor[self._wave])[0]

    def left_out(self, value: float, times: Floats, derivative: int = 0, exact: bool = True) -> LeftOut:
        window = self._window(value)
        totals = self._totals(window, times)
        floor = _SINGULAR * totals[:, 0, self._squares].max(axis=1)
        center, variance = self._solve(totals, window, derivative)
        shape = (self.subjects.count, len(times))
        deviations = np.zeros((*shape, *self._level.shape))
        shares = np.zeros((*shape, len(self._level)))
        # The sandwich is the limit of the jackknife when only a sliver of each subject is left out.
        part = 1 if exact else 1e-6
        for batch, own in self._own_sums(window, times):
            subject, time = np.nonzero(own[:, :, 0, self._squares].any(axis=2))
            without, larger = self._solve(totals[time] - part * own[subject, time], window, derivative, floor[time])
            deviations[batch.members][subject, time] = (center[time] - without) / part
            shares[batch.members][subject, time] = (larger - variance[time]) / part
        return LeftOut(deviations, variance, shares)

    def degrees_of_freedom(self, value: float) -> float:
        span = float(np.ptp(self._distinct)) / (value * self.kernel.width)
        return min(local_freedom(span, self.degree), len(self._distinct))

    def _window(self, bandwidth: float) -> Window:
        return Window(self.kernel, bandwidth, min(bandwidth, float(np.ptp(self._distinct))), 2 * self.degree + 1)

    @cached_property
    def _by_time(self) -> Floats:
        return self._sum_by_time(np.ones(len(self._wave)))

    @cached_property
    def _on_grid(self) -> "LocalPolynomial":
        rounded, (first, last) = copy(self), self._distinct[[0, -1]]
        rounded._distinct = np.linspace(first, last, _MOST_ROW_TIMES)
        rounded._wave = np.rint((self._time - first) / (last - first) * (_MOST_ROW_TIMES - 1)).astype(np.int64)
        rounded._by_time = rounded._sum_by_time(np.ones(len(self._wave)))
        return rounded

    def _totals(self, window: Window, times: Floats) -> Floats:
        """Summed directly: reported values must not carry the rounding of prefix sums."""
        key = window.bandwidth, times.tobytes()
        if key not in self._kept_totals:
            self._kept_totals[key] = window.direct_sums(self._distinct, self._by_time, times)
        return self._kept_totals[key]

    def _sum_by_time(self, weights: Floats) -> Floats:
        shape = (len(self._wave), len(self._distinct))
        return csr_array((weights, self._wave, np.arange(len(self._wave) + 1)), shape=shape).T @ self._products

    def _floor(self, window: Window, totals: Floats) -> Floats:
        """The least pivot at each distinct time that stands clear of the rounding in prefix sums."""
        mass = np.concatenate([[0], np.cumsum(self._by_time[:, self._squares].sum(axis=1))])
        starts, stops = window.edges(self._distinct, self._distinct)
        return _SINGULAR * totals[:, 0, self._squares].max(axis=1) + 1e-12 * (mass[stops] - mass[starts])

    def _own_sums(self, window: Window, times: Floats) -> Iterator[tuple[Batch, Floats]]:
        """Each subject's window sums, (subjects, T, powers, products)."""
        per_time = window.count * max(self._products.shape[1], int(self.subjects.sizes.max()))
        for batch in self.subjects.batches(4 * len(times) * per_time):
            moments = window.moments(batch.stack(self._time)[:, None, :] - times[:, None])
            sums = moments.reshape(len(moments), -1, batch.size) @ batch.stack(self._products)
            yield batch, sums.reshape(len(sums), len(times), window.count, -1)

    def _solve(
        self, sums: Floats, window: Window, derivative: int, floor: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Coefficients (M, p, r) and their inverse information (M, p), from sums (M, powers, products)."""
        p, r = self._level.shape
        if floor is None:
            floor = _SINGULAR * sums[:, 0, self._squares].max(axis=1, initial=0)
        # The wanted power comes last, so that the elimination needs no back-substitution.
        powers = np.repeat([*(k for k in range(self.degree + 1) if k != derivative), derivative], p)
        columns = np.tile(np.arange(p), self.degree + 1)
        entries = (np.append(powers, [0] * r)[:, None] + powers) * self._products.shape[1]
        entries += self._channel[np.append(columns, p + np.arange(r))[:, None], columns]
        flat = sums.reshape(len(sums), sums.shape[1] * sums.shape[2])
        factor = factorial(derivative) / window.unit**derivative
        coefficients, variance = np.empty((len(sums), p, r)), np.empty((len(sums), p))
        for start in range(0, len(sums), _STACK):
            own = slice(start, start + _STACK)
            wanted, solved = _eliminate(
                np.ascontiguousarray(flat[own].T)[entries], factor * self._transform, floor[own]
            )
            coefficients[own] = np.einsum("akm,ckm->mac", wanted, solved)
            variance[own] = np.einsum("akm,akm->ma", wanted, wanted)
        return coefficients + (0 if derivative else self._level), variance


def _eliminate(systems: Floats, functionals: Floats, floor: Floats) -> tuple[Floats, Floats]:
    """Cholesky's elimination of M systems at once, with M last so that every step is one long vector operation.

    `systems` (q + r, q, M) holds each matrix A = L·Lᵀ above its r right-hand sides b. The functionals F (p, p)
    read the last p unknowns. Returns the last p entries of L⁻¹Fᵀ and of L⁻¹b, whose products give F·A⁻¹·b.
    """
    q, p = systems.shape[1], len(functionals)
    wanted = np.repeat(functionals[:, :, None], systems.shape[2], axis=2)
    for j in range(q):
        column = systems[j:, j]
        column -= np.einsum("ikm,km->im", systems[j:, :j], systems[j, :j])
        inverse = 1 / np.sqrt(np.where(column[0] > floor, column[0], np.nan))
        column *= inverse
        if (k := j - q + p) >= 0:
            wanted[:, k] = (wanted[:, k] - np.einsum("akm,km->am", wanted[:, :k], systems[j, q - p : j])) * inverse
    return wanted, systems[q:, q - p :]
