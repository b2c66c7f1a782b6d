"""Kernels, and kernel-weighted sums over windows in time that is linear in the rows."""

from dataclasses import dataclass
from functools import cache
from math import comb

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from lvcm_steps.numerics.arrays import Floats, Ints

_EDGE = 1e-9
"""A time this close to a window's edge, in bandwidths, is on it whatever the rounding."""
_MOST_TARGETS = 4_096
_NODES_PER_CELL = 14


@dataclass(frozen=True)
class Kernel:
    """K(u) is the polynomial `coefficients` on [−1, 1], or the normal density if there are none.

    `width` is the Epanechnikov bandwidth that smooths as much as a bandwidth of 1, and `roughness` is ∫K².
    """

    name: str
    coefficients: tuple[float, ...]
    reach: float
    width: float
    roughness: float

    def __call__(self, u: Floats) -> Floats:
        square = u * u
        if self.coefficients:
            values = np.full(u.shape, self.coefficients[-1])
            for coefficient in self.coefficients[-3::-2]:
                values = values * square + coefficient
        else:
            values = np.exp(-0.5 * square) / np.sqrt(2 * np.pi)
        return values * (square < self.reach**2)

    def moments(self, gaps: Floats, bandwidth: float, unit: float, count: int) -> Floats:
        """K(gap/h)·(gap/unit)ᵏ for k < count, along a new second-to-last axis."""
        result = np.empty((*gaps.shape[:-1], count, gaps.shape[-1]))
        result[..., 0, :] = self(gaps / bandwidth)
        scaled = gaps / unit
        for power in range(1, count):
            np.multiply(result[..., power - 1, :], scaled, out=result[..., power, :])
        return result


KERNELS = {
    kernel.name: kernel
    for kernel in (
        Kernel("epanechnikov", (0.75, 0, -0.75), 1 - _EDGE, 1.0, 0.6),
        Kernel("biweight", (15 / 16, 0, -15 / 8, 0, 15 / 16), 1 - _EDGE, 0.844, 5 / 7),
        Kernel("uniform", (0.5,), 1 + _EDGE, 1.272, 0.5),
        Kernel("gaussian", (), 8.5, 2.214, 0.5 / np.sqrt(np.pi)),
    )
}


@dataclass(frozen=True)
class Bandwidth:
    """With the kernel that it belongs to. A smoothing spline takes `value` as its penalty."""

    value: float
    kernel: Kernel

    def times(self, factor: float) -> "Bandwidth":
        return Bandwidth(self.value * factor, self.kernel)


@dataclass(frozen=True)
class Window:
    """Gaps are raised to `count` powers in units of `unit`, which keeps a very wide window well scaled."""

    kernel: Kernel
    bandwidth: float
    unit: float
    count: int

    @classmethod
    def over(cls, times: Floats, bandwidth: Bandwidth, degree: int) -> "Window":
        """The window for a local polynomial of this degree, on data at the sorted `times`."""
        return cls(bandwidth.kernel, bandwidth.value, min(bandwidth.value, float(times[-1] - times[0])), 2 * degree + 1)

    def moments(self, gaps: Floats) -> Floats:
        return self.kernel.moments(gaps, self.bandwidth, self.unit, self.count)

    def edges(self, times: Floats, at: Floats) -> tuple[Ints, Ints]:
        reach = self.kernel.reach * self.bandwidth
        return np.searchsorted(times, at - reach), np.searchsorted(times, at + reach, "right")

    def direct_sums(self, times: Floats, values: Floats, at: Floats) -> Floats:
        """Σⱼ K((tⱼ − t)/h)·((tⱼ − t)/unit)ᵏ·valuesⱼ, (T, count, C), for sorted `times` and `at`."""
        sums = np.empty((len(at), self.count, values.shape[1]))
        starts, stops = self.edges(times, at)
        step = max(1, 100_000 // int(np.max(stops - starts, initial=1) + 200))
        for first in range(0, len(at), step):
            targets = slice(first, first + step)
            rows = slice(starts[targets][0], stops[targets][-1])
            moments = self.moments(times[rows] - at[targets, None])
            flat = moments.reshape(len(moments) * self.count, -1) @ values[rows]
            sums[targets] = flat.reshape(len(moments), self.count, -1)
        return sums

    def sums(self, times: Floats, values: Floats, at: Floats) -> Floats:
        """The same, in time linear in the number of times."""
        if len(times) * len(at) <= 40_000:
            return self.direct_sums(times, values, at)
        if not self.kernel.coefficients:
            return self.direct_sums(*_equivalent_sources(times, values, min(self.bandwidth, self.unit) / 2), at)
        sums = np.empty((len(at), self.count, values.shape[1]))
        starts, stops = self.edges(times, at)
        ratio = self.unit / self.bandwidth
        shift = _shift_tensor(tuple(c * ratio**j for j, c in enumerate(self.kernel.coefficients)), self.count)
        first = 0
        while first < len(at):
            # Powers of time are taken about the middle of a short stretch, so that prefix sums do not cancel.
            stop = int(np.searchsorted(at, at[first] + 2 * self.unit, "right"))
            middle = (at[first] + at[stop - 1]) / 2
            rows = slice(starts[first], stops[stop - 1])
            powers = np.vander((times[rows] - middle) / self.unit, len(shift), increasing=True)
            prefix = np.zeros((len(powers) + 1, len(shift), values.shape[1]))
            np.cumsum(powers[:, :, None] * values[rows, None, :], axis=0, out=prefix[1:])
            for start in range(first, stop, _MOST_TARGETS):
                targets = slice(start, min(start + _MOST_TARGETS, stop))
                offsets = np.vander((middle - at[targets]) / self.unit, len(shift), increasing=True)
                weights = (offsets @ shift.reshape(len(shift), -1)).reshape(len(offsets), self.count, -1)
                sums[targets] = weights @ (prefix[stops[targets] - rows.start] - prefix[starts[targets] - rows.start])
            first = stop
        return sums


@cache
def _shift_tensor(coefficients: tuple[float, ...], count: int) -> Floats:
    """S[i, k, j], where K(x + v)·(x + v)ᵏ = Σ S[i, k, j]·vⁱ·xʲ."""
    size = len(coefficients) + count - 1
    shift = np.zeros((size, count, size))
    for k in range(count):
        for degree, coefficient in enumerate(polynomial.polymul(coefficients, [0] * k + [1])):
            for j in range(degree + 1):
                shift[degree - j, k, j] = coefficient * comb(degree, j)
    return shift


def _equivalent_sources(times: Floats, values: Floats, width: float) -> tuple[Floats, Floats]:
    """Fewer times and values with the same sum against any function that is smooth over `width`.

    Each cell's values are shared among its Chebyshev nodes by the weights of polynomial interpolation.
    """
    cells, starts = np.unique(np.floor((times - times[0]) / width), return_index=True)
    if len(cells) * _NODES_PER_CELL >= len(times):
        return times, values
    nodes = chebyshev.chebpts1(_NODES_PER_CELL)
    to_nodes = np.linalg.inv(chebyshev.chebvander(nodes, _NODES_PER_CELL - 1)).T
    middles = times[0] + (cells + 0.5) * width
    shared = [
        to_nodes @ (chebyshev.chebvander((cell_times - middle) * 2 / width, _NODES_PER_CELL - 1).T @ held)
        for cell_times, held, middle in zip(
            np.split(times, starts[1:]), np.split(values, starts[1:]), middles, strict=True
        )
    ]
    return (middles[:, None] + nodes * width / 2).ravel(), np.concatenate(shared)
