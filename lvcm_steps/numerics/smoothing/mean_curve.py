"""The smoothed mean of a covariate over time (Wu, Tian, Yu & Wu, 3.10): local constant, Epanechnikov."""

import numpy as np

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.smoothing.kernels import KERNELS, Bandwidth
from lvcm_steps.numerics.smoothing.local_polynomial import LocalPolynomial, RowProducts
from lvcm_steps.numerics.units import Units

_KERNEL = KERNELS["epanechnikov"]
_BANDWIDTH_SHARES = np.geomspace(0.021, 1.05, 12)


class MeanCurve:
    """Every subject counts the same."""

    def __init__(self, subjects: Groups, time: Floats, values: Floats) -> None:
        self._weights, self._values = subjects.equal_weights, values
        distinct_times, wave = np.unique(time, return_inverse=True)
        products = RowProducts.of(self._weights, np.ones((len(time), 1)), values[:, None])
        units = Units.of_subjects(subjects)
        self._smoother = LocalPolynomial(units, distinct_times, wave, products, degree=0)

    def at(self, times: Floats, bandwidth: float) -> Floats:
        """The mean at `times`; NaN where the window is empty."""
        distinct, place = np.unique(times, return_inverse=True)
        return self._smoother.fit_at_many(Bandwidth(bandwidth, _KERNEL), distinct)[place, 0, 0]

    def cross_validation(self, bandwidth: float) -> float:
        """The leave-one-subject-out score (2.23); NaN if a held-out row has no other subject near it."""
        return float(
            self._weights @ (self._values - self._smoother.held_out(Bandwidth(bandwidth, _KERNEL))[:, 0, 0]) ** 2
        )

    def best_bandwidth(self) -> float:
        bandwidths = _BANDWIDTH_SHARES * np.ptp(self._smoother.distinct_times)
        scores = np.nan_to_num([self.cross_validation(bandwidth) for bandwidth in bandwidths], nan=np.inf)
        # Scheduled visits give the same fit at several bandwidths; rounding must not pick among them.
        return float(bandwidths[np.flatnonzero(scores <= scores.min() * (1 + 1e-9))[-1]])
