"""Bases of a fixed size: B-splines, polynomials and Fourier series."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy
from numpy.polynomial.legendre import legvander

from lvcm_steps.numerics.arrays import Floats


class Basis(Protocol):
    @property
    def size(self) -> int: ...

    def __call__(self, times: Floats) -> Floats:
        """The basis functions at `times`: (T,) to (T, size)."""


@dataclass(frozen=True)
class SplineBasis:
    """B-splines clamped at the first and last of `breaks`; size = interior breaks + degree + 1."""

    breaks: Floats
    degree: int

    @property
    def size(self) -> int:
        return len(self.breaks) - 1 + self.degree

    def __call__(self, times: Floats) -> Floats:
        # Rounding on [0, 1] keeps a time that sits on a knot on the same side of it in any units.
        breaks = np.round(_unit(self.breaks, self.breaks[0], self.breaks[-1]), 13)
        at = np.clip(np.round(_unit(times, self.breaks[0], self.breaks[-1]), 13), 0, 1)
        knots = np.concatenate([np.zeros(self.degree), breaks, np.ones(self.degree)])
        return scipy.interpolate.BSpline.construct_fast(knots, np.eye(len(knots) - self.degree - 1), self.degree)(at)


@dataclass(frozen=True)
class PolynomialBasis:
    """Polynomials of degree below `size`, as Legendre's, which stay well conditioned."""

    start: float
    end: float
    size: int

    def __call__(self, times: Floats) -> Floats:
        return np.asarray(legvander(2 * _unit(times, self.start, self.end) - 1, self.size - 1), dtype=np.float64)


@dataclass(frozen=True)
class FourierBasis:
    """1, sin ωt, cos ωt, sin 2ωt, … with ω = 2π/period and t counted from `start`."""

    start: float
    period: float
    size: int

    def __call__(self, times: Floats) -> Floats:
        order = np.arange(self.size)
        angle = 2 * np.pi * np.outer((times - self.start) / self.period, (order + 1) // 2)
        # Rounded, so that a wave that vanishes at every visit is seen to be empty.
        return np.where(order % 2 == 1, np.sin(angle), np.cos(angle)).round(14).astype(np.float64)


def spanning_basis(bases: Sequence[Basis]) -> tuple[Basis, list[Floats]]:
    """One basis that spans all `bases`, which are of one kind and degree, and each one's coordinates in it."""
    widest = bases[-1]
    if not isinstance(widest, SplineBasis):
        return widest, [np.eye(widest.size, basis.size) for basis in bases]
    breaks = np.sort(np.concatenate([basis.breaks for basis in bases if isinstance(basis, SplineBasis)]))
    breaks = breaks[np.diff(breaks, prepend=-np.inf) > 1e-10 * np.ptp(breaks)]
    common = SplineBasis(breaks, widest.degree)
    inside = (np.arange(widest.degree + 1) + 0.5) / (widest.degree + 1)
    times = (breaks[:-1, None] + np.diff(breaks)[:, None] * inside).ravel()
    inverse = np.linalg.pinv(common(times))
    maps = [inverse @ basis(times) for basis in bases]
    # Exact zeros, so that a basis function with no data under it is seen to be empty.
    return common, [np.where(np.abs(coordinates) < 1e-11, 0, coordinates) for coordinates in maps]


def generic_basis(first: float, last: float, size: int) -> Basis:
    """Equally spaced cubic B-splines, of a lower degree if `size` is below 4."""
    degree = min(3, size - 1)
    return SplineBasis(np.linspace(first, last, size - degree + 1), degree)


def spline_breaks(distinct_times: Floats, intervals: int, placement: str) -> Floats:
    """The two ends and the knots between: equally spaced, or at quantiles of the sorted distinct times."""
    if placement == "equal":
        return np.linspace(distinct_times[0], distinct_times[-1], intervals + 1)
    return np.quantile(distinct_times, np.linspace(0, 1, intervals + 1))


def _unit(times: Floats, start: float, end: float) -> Floats:
    return (times - start) / (end - start)
