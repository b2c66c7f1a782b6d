"""The smoothed mean of a covariate over time (Wu, Tian, Yu & Wu, 3.10): local constant, Epanechnikov."""

import numpy as np

from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.groups import Groups

_BANDWIDTH_SHARES = np.geomspace(0.021, 1.05, 12)


class MeanCurve:
    """Window sums come from prefix sums of tᵏ and tᵏx, on a time axis scaled to [−½, ½] to limit cancellation."""

    def __init__(self, subjects: Groups, time: Floats, values: Floats) -> None:
        self._subjects = subjects
        self._middle, self._range = (time.min() + time.max()) / 2, float(np.ptp(time))
        self._time = (time - self._middle) / self._range
        self._level = float(subjects.equal_weights @ values)
        self._values = values - self._level
        powers = subjects.equal_weights[:, None] * self._time[:, None] ** np.arange(3)
        moments = np.stack([powers, powers * self._values[:, None]], axis=1)
        order = np.argsort(self._time, kind="stable")
        self._sorted_time = self._time[order]
        self._by_time = _prefix_sums(moments[order])
        self._by_subject = _prefix_sums(moments)

    def at(self, times: Floats, bandwidth: float) -> Floats:
        """The mean at `times`; NaN where the window is empty."""
        sums = self._all_rows((times - self._middle) / self._range, bandwidth / self._range)
        return self._level + self._ratio(sums)

    def cross_validation(self, bandwidth: float) -> float:
        """The leave-one-subject-out score (2.23); NaN if a held-out row has no other subject near it."""
        half_width = bandwidth / self._range
        # Laying the subjects end to end lets one search find each row's window within its own subject.
        place = self._time + 4.0 * self._subjects.index
        own = _window_sums(self._by_subject, _window(place, place, half_width), self._time, half_width)
        errors = self._values - self._ratio(self._all_rows(self._time, half_width) - own)
        return float(self._subjects.equal_weights @ errors**2)

    def best_bandwidth(self) -> float:
        bandwidths = _BANDWIDTH_SHARES * self._range
        scores = np.nan_to_num([self.cross_validation(bandwidth) for bandwidth in bandwidths], nan=np.inf)
        # Scheduled visits give the same fit at several bandwidths; rounding must not pick among them.
        return float(bandwidths[np.flatnonzero(scores <= scores.min() * (1 + 1e-9))[-1]])

    def _all_rows(self, at: Floats, half_width: float) -> Floats:
        return _window_sums(self._by_time, _window(self._sorted_time, at, half_width), at, half_width)

    def _ratio(self, sums: Floats) -> Floats:
        filled = sums[:, 0] > 1e-10
        return np.divide(sums[:, 1], sums[:, 0], out=np.full(len(sums), np.nan), where=filled)


def _prefix_sums(moments: Floats) -> Floats:
    return np.concatenate([np.zeros((1, *moments.shape[1:])), np.cumsum(moments, axis=0)])


def _window(sorted_times: Floats, at: Floats, half_width: float) -> tuple[Ints, Ints]:
    return np.searchsorted(sorted_times, at - half_width), np.searchsorted(sorted_times, at + half_width)


def _window_sums(prefix: Floats, window: tuple[Ints, Ints], at: Floats, half_width: float) -> Floats:
    """Σ w·K and Σ w·K·x, (T, 2), with K = 1 − ((t − at)/h)² expanded in powers of t."""
    moments = prefix[window[1]] - prefix[window[0]]
    centre = at[:, None]
    return (
        moments[..., 0] - (moments[..., 2] - 2 * centre * moments[..., 1] + centre**2 * moments[..., 0]) / half_width**2
    )
