"""The weights that smooth the bins' estimates: a local polynomial's (Fan & Zhang 2000), or a smoothing spline's."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from lvcm_steps.numerics.arrays import Floats, by_row
from lvcm_steps.numerics.bases.natural_splines import NaturalBasis
from lvcm_steps.numerics.linear import inverse_root
from lvcm_steps.numerics.smoothing.kernels import Bandwidth, Window
from lvcm_steps.numerics.smoothing.local_systems import derivative_factor, power_order, solve_windows


@dataclass(frozen=True)
class BinSmoother(ABC):
    """For estimates at `times` (J,) with `weights` (J,)."""

    times: Floats
    weights: Floats

    @abstractmethod
    def matrix(self, amount: Bandwidth, at: Floats, derivative: int = 0, usable: Floats | float = 1) -> Floats:
        """(T, J), with NaN in a row that too few bins inform. `usable` (J,) masks bins."""

    @abstractmethod
    def from_the_others(self, amount: Bandwidth) -> Floats:
        """(J, J): the weights that predict each bin without it."""

    def smooth(self, amount: Bandwidth, at: Floats, estimates: Floats, derivative: int = 0) -> Floats:
        """(B, T, k) from estimates (B, J, k). A bin that is NaN in a resample is left out of that one."""
        usable = ~np.isnan(estimates).any(axis=2)
        result = np.empty((len(estimates), len(at), estimates.shape[2]))
        estimates = np.nan_to_num(estimates)
        patterns, pattern_of = np.unique(usable, axis=0, return_inverse=True)
        for place, pattern in enumerate(patterns):
            alike = pattern_of.ravel() == place
            result[alike] = self.matrix(amount, at, derivative, pattern) @ estimates[alike]
        return result

    def left_out_errors(self, amount: Bandwidth, estimates: Floats) -> Floats:
        """Each column's weighted mean squared error in predicting a bin from the others (Wu, Tian, Yu & Wu, 4.10)."""
        return self.weights @ (estimates - self.from_the_others(amount) @ estimates) ** 2 / self.weights.sum()


@dataclass(frozen=True)
class PolynomialOverBins(BinSmoother):
    degree: int

    def matrix(self, amount: Bandwidth, at: Floats, derivative: int = 0, usable: Floats | float = 1) -> Floats:
        window = Window.over(self.times, amount, self.degree)
        moments = window.moments(self.times - at[:, None]) * np.atleast_2d(self.weights * usable)[:, None, :]
        sums, powers = moments.sum(axis=2).T, np.array(power_order(self.degree, derivative))
        # With the identity on the right, the solution is the row of the inverse that gives the wanted power.
        identity = np.broadcast_to(np.eye(len(powers))[:, :, None], (len(powers), len(powers), len(at)))
        systems = np.concatenate([sums[powers[:, None] + powers], identity])
        wanted = solve_windows(systems, np.array([[derivative_factor(window, derivative)]]), 1e-12 * sums[0])[0]
        return (wanted @ moments[:, powers])[:, 0]

    def from_the_others(self, amount: Bandwidth) -> Floats:
        return self.matrix(amount, self.times, usable=1 - np.eye(len(self.times)))


@dataclass(frozen=True)
class SplineOverBins(BinSmoother):
    """Minimises Σ weight·(estimate − β)² + penalty·∫β″²."""

    basis: NaturalBasis

    def matrix(self, amount: Bandwidth, at: Floats, derivative: int = 0, usable: Floats | float = 1) -> Floats:
        weights, shapes = self.weights * usable, self.basis(self.times)
        if np.count_nonzero(weights) < 2:
            return np.full((len(at), len(weights)), np.nan)
        root = inverse_root(shapes.T @ by_row(weights, shapes) + np.diag(amount.value * self.basis.roughness))
        return self.basis(at, derivative) @ root @ by_row(weights, shapes @ root).T

    def from_the_others(self, amount: Bandwidth) -> Floats:
        hat = self.matrix(amount, self.times)
        return by_row(1 / (1 - hat.diagonal()), hat - np.diag(hat.diagonal()))
