"""Local polynomial weights for smoothing the bins' estimates (Fan & Zhang 2000)."""

from dataclasses import dataclass

import numpy as np

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.smoothing.kernels import Kernel, Window
from lvcm_steps.numerics.smoothing.local_systems import derivative_factor, power_order, solve_windows


@dataclass(frozen=True)
class BinSmoother:
    """For estimates at `times` (J,) with `weights` (J,)."""

    times: Floats
    weights: Floats
    kernel: Kernel
    degree: int

    def matrix(self, bandwidth: float, at: Floats, derivative: int = 0, usable: Floats | float = 1) -> Floats:
        """(T, J), with NaN in a row whose window holds too few bins. `usable` (J,) or (T, J) masks bins."""
        window = Window.over(self.times, self.kernel, bandwidth, self.degree)
        moments = window.moments(self.times - at[:, None]) * np.atleast_2d(self.weights * usable)[:, None, :]
        sums, powers = moments.sum(axis=2).T, np.array(power_order(self.degree, derivative))
        # With the identity on the right, the solution is the row of the inverse that gives the wanted power.
        identity = np.broadcast_to(np.eye(len(powers))[:, :, None], (len(powers), len(powers), len(at)))
        systems = np.concatenate([sums[powers[:, None] + powers], identity])
        wanted = solve_windows(systems, np.array([[derivative_factor(window, derivative)]]), 1e-12 * sums[0])[0]
        return (wanted @ moments[:, powers])[:, 0]

    def smooth(self, bandwidth: float, at: Floats, estimates: Floats, derivative: int = 0) -> Floats:
        """(B, T, k) from estimates (B, J, k). A bin that is NaN in a resample is left out of that one."""
        usable = ~np.isnan(estimates).any(axis=2)
        result = np.empty((len(estimates), len(at), estimates.shape[2]))
        estimates = np.nan_to_num(estimates)
        patterns, pattern_of = np.unique(usable, axis=0, return_inverse=True)
        for place, pattern in enumerate(patterns):
            alike = pattern_of.ravel() == place
            result[alike] = self.matrix(bandwidth, at, derivative, pattern) @ estimates[alike]
        return result

    def left_out_errors(self, bandwidth: float, estimates: Floats) -> Floats:
        """Each column's weighted mean squared error in predicting a bin from the others (Wu, Tian, Yu & Wu, 4.10)."""
        others = self.matrix(bandwidth, self.times, usable=1 - np.eye(len(self.times)))
        return self.weights @ (estimates - others @ estimates) ** 2 / self.weights.sum()
