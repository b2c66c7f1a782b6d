"""Local polynomial weights for smoothing the bins' estimates (Fan & Zhang 2000)."""

from dataclasses import dataclass
from math import factorial

import numpy as np

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.smoothing.kernels import Kernel


@dataclass(frozen=True)
class BinSmoother:
    """For estimates at `times` (J,) with `weights` (J,)."""

    times: Floats
    weights: Floats
    kernel: Kernel
    degree: int

    def matrix(self, bandwidth: float, at: Floats, derivative: int = 0, usable: Floats | float = 1) -> Floats:
        """(T, J), with NaN in a row whose window holds too few bins. `usable` (J,) or (T, J) masks bins."""
        unit, size = min(bandwidth, float(np.ptp(self.times))), self.degree + 1
        moments = self.kernel.moments(self.times - at[:, None], bandwidth, unit, 2 * size - 1)
        moments *= np.atleast_2d(self.weights * usable)[:, None, :]
        systems = moments.sum(axis=2)[:, np.add.outer(np.arange(size), np.arange(size))]
        total = systems[:, 0, 0].clip(1e-300)
        singular = np.linalg.eigvalsh(systems / total[:, None, None])[:, 0] < 1e-12
        systems[singular] = np.eye(size)
        wanted = np.linalg.inv(systems)[:, derivative, None, :] * (factorial(derivative) / unit**derivative)
        return np.where(singular[:, None], np.nan, (wanted @ moments[:, :size])[:, 0])

    def smooth(self, bandwidth: float, at: Floats, estimates: Floats, derivative: int = 0) -> Floats:
        """(B, T, k) from estimates (B, J, k). A bin that is NaN in a resample is left out of that one."""
        usable = ~np.isnan(estimates).any(axis=2)
        result = np.empty((len(estimates), len(at), estimates.shape[2]))
        estimates = np.nan_to_num(estimates)
        patterns, pattern_of = np.unique(usable, axis=0, return_inverse=True)
        for place, pattern in enumerate(patterns):
            own = pattern_of.ravel() == place
            result[own] = self.matrix(bandwidth, at, derivative, pattern) @ estimates[own]
        return result

    def left_out_errors(self, bandwidth: float, estimates: Floats) -> Floats:
        """Each column's weighted mean squared error in predicting a bin from the others (Wu, Tian, Yu & Wu, 4.10)."""
        others = self.matrix(bandwidth, self.times, usable=1 - np.eye(len(self.times)))
        return self.weights @ (estimates - others @ estimates) ** 2 / self.weights.sum()
