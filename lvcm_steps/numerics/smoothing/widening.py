"""A local polynomial whose window widens where the data are thin, so that it never extrapolates from a few rows."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from lvcm_steps.numerics.arrays import Counts, Flags, Floats
from lvcm_steps.numerics.leaving_out import LeftOut
from lvcm_steps.numerics.smoothing.kernels import Bandwidth, Window
from lvcm_steps.numerics.smoothing.local_polynomial import LocalPolynomial
from lvcm_steps.numerics.smoothing.local_systems import SINGULAR, power_order, solve_windows

WIDENING_STEP = 1.4
_ROWS_PER_COEFFICIENT = 3
_LARGE_GROUP = 0.1
"""A share of the rows. A rarer group would blur every other group's curve."""
_WORSE_THAN_AN_END = 1.5
"""At the end of evenly spread times, a polynomial of degree d is about (d + 1)² times less precise than a mean."""


class WideningPolynomial:
    """A Smoother. Each time takes the first of h, 1.4·h, 1.4²·h, … whose window is sound in each large group."""

    def __init__(self, plain: LocalPolynomial, columns: Floats) -> None:
        self._plain, self._columns = plain, columns
        n_times = len(plain.distinct_times)
        counts = [np.bincount(plain.wave[rows], minlength=n_times) for rows in _large_groups(columns)]
        self._counts = np.column_stack(counts).astype(float)
        self._times_before = np.cumsum(np.pad(self._counts > 0, ((1, 0), (0, 0))), axis=0)
        self._shared_times_before = np.cumsum(np.pad(self._counts > 1, ((1, 0), (0, 0))), axis=0)
        self._held_out = cache(plain.held_out)
        self._at_coarse_times = cache(lambda amount: list(self._bandwidths(amount, plain.coarse.distinct_times)))

    def of_degree(self, degree: int) -> "WideningPolynomial":
        return WideningPolynomial(self._plain.of_degree(degree), self._columns)

    def at_rows(self, amount: Bandwidth, counts: Floats | None = None) -> Floats:
        coarse = self._plain.coarse
        result = np.empty((len(coarse.distinct_times), *coarse.products.overall_fit.shape))
        for bandwidth, where in self._at_coarse_times(amount):
            result[where] = coarse.fit_at_many(bandwidth, coarse.distinct_times[where], counts)
        return result[coarse.wave]

    def fit(self, amount: Bandwidth, times: Floats, derivative: int = 0) -> Floats:
        result = np.empty((len(times), *self._plain.products.overall_fit.shape))
        for bandwidth, where in self._bandwidths(amount, times):
            result[where] = self._plain.fit(bandwidth, times[where], derivative)
        return result

    def refit(self, amount: Bandwidth, times: Floats, counts: Counts, derivative: int = 0) -> Floats:
        result = np.empty((len(counts), len(times), *self._plain.products.overall_fit.shape))
        for bandwidth, where in self._bandwidths(amount, times):
            result[:, where] = self._plain.refit(bandwidth, times[where], counts, derivative)
        return result

    def held_out(self, amount: Bandwidth) -> Floats:
        plain = self._plain
        bandwidths = list(self._bandwidths(amount, plain.distinct_times))
        if len(bandwidths) == 1:
            return plain.held_out(bandwidths[0][0])
        result = np.empty((len(plain.wave), *plain.products.overall_fit.shape))
        for bandwidth, where in bandwidths:
            # Rounded, so that a search finds its own earlier bandwidths again.
            rounded = Bandwidth(float(f"{bandwidth.value:.13g}"), bandwidth.kernel)
            result[where[plain.wave]] = self._held_out(rounded)[where[plain.wave]]
        return result

    def left_out(self, amount: Bandwidth, times: Floats, derivative: int = 0, exact: bool = True) -> LeftOut:
        n_units, (p, r) = self._plain.units.count, self._plain.products.overall_fit.shape
        deviations, shares = np.empty((n_units, len(times), p, r)), np.empty((n_units, len(times), p))
        variance = np.empty((len(times), p))
        for bandwidth, where in self._bandwidths(amount, times):
            part = self._plain.left_out(bandwidth, times[where], derivative, exact)
            deviations[:, where], variance[where], shares[:, where] = part.deviations, part.variance, part.shares
        return LeftOut(deviations, variance, shares)

    def _bandwidths(self, bandwidth: Bandwidth, times: Floats) -> Iterator[tuple[Bandwidth, Flags]]:
        """Each bandwidth in use, and the times that use it."""
        waiting, widest = np.ones(len(times), dtype=bool), 2 * np.ptp(self._plain.distinct_times)
        while waiting.any():
            served = waiting.copy()
            if bandwidth.value < widest:
                served[waiting] = self._is_sound(bandwidth, times[waiting])
            if served.any():
                yield bandwidth, served
            waiting, bandwidth = waiting & ~served, bandwidth.times(WIDENING_STEP)

    def _is_sound(self, bandwidth: Bandwidth, times: Floats) -> Flags:
        plain, degree = self._plain, self._plain.degree
        window = Window.over(plain.distinct_times, bandwidth, degree)
        sums = window.sums(plain.distinct_times, self._counts, times)
        moments, powers = sums.transpose(1, 0, 2).reshape(window.count, -1), np.array(power_order(degree, 0))
        variance = solve_windows(moments[powers[:, None] + powers], np.ones((1, 1)), 1e3 * SINGULAR * moments[0])[1]
        is_stable = variance.reshape(len(times), -1) * sums[:, 0] <= _WORSE_THAN_AN_END * (degree + 1) ** 2
        # The polynomial must stay determined when any one subject is left out.
        starts, stops = window.edges(plain.distinct_times, times)
        has_times = self._times_before[stops] - self._times_before[starts] > degree + 2
        has_times |= self._shared_times_before[stops] - self._shared_times_before[starts] > degree
        n_rows = sums[:, 0, 0] / bandwidth.kernel(np.zeros(1))
        return (is_stable & has_times).all(axis=1) & (n_rows >= _ROWS_PER_COEFFICIENT * len(plain.products.transform))


def _large_groups(columns: Floats) -> Iterator[Flags]:
    """All the rows, and those at each value of a column that has two."""
    yield np.ones(len(columns), dtype=bool)
    for values in columns.T:
        high, low = values == values.max(), values == values.min()
        if (high ^ low).all():
            yield from (rows for rows in (high, low) if rows.mean() >= _LARGE_GROUP)
