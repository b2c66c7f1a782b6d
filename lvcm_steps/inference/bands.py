"""Simultaneous bands. Each gives the pointwise tail probability at which all times are covered together."""

from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpstrf
from scipy.special import chdtrc, ndtr, ndtri

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.streams import Purpose, stream
from lvcm_steps.study.model import Bridge

_DIRECTIONS = 2_000
_GROUPS = 100
_NEGLIGIBLE = 1e-6


def sup_t_tail(deviations: Floats, level: float, seed: int) -> float:
    """2Φ(−c), where max over t of |Z(t)| stays below c with probability `level`.

    Z is the standardised sum of `deviations` (T, r) under Gaussian multipliers. A draw is a direction times a
    χ-distributed length, and the length is integrated out, which leaves far less Monte Carlo error.
    """
    standardized = deviations / np.linalg.norm(deviations, axis=1, keepdims=True)
    # A pivoted Cholesky factor is quick at a low rank. The tilt settles ties in the same way in any units.
    tilt = 1 + 1e-3 * np.cos(np.arange(len(deviations)) ** 2)
    factor, order, rank, _ = dpstrf((standardized @ standardized.T) * np.outer(tilt, tilt), tol=_NEGLIGIBLE, lower=1)
    root = np.tril(factor)[:, :rank] / tilt[order - 1, None]
    paths = root @ _directions(seed, rank)
    # The tail is smooth in the reach, so the means of sorted groups serve as well as the draws themselves.
    reach = np.sort(np.maximum(paths.max(axis=0), -paths.min(axis=0))).reshape(_GROUPS, -1).mean(axis=1)

    def log_excess(critical: float) -> float:
        return float(np.log(chdtrc(rank, (critical / reach) ** 2).mean() / (1 - level)))

    # The secant method, from the pointwise value; the log tail is nearly linear in c².
    old = float(-ndtri((1 - level) / 2))
    new, at_old = old + 0.8, log_excess(old)
    for _ in range(30):
        at_new = log_excess(new)
        if abs(at_new) < 1e-9:
            break
        old, new, at_old = new, np.sqrt(new**2 - at_new * (new**2 - old**2) / (at_new - at_old)), at_new
    return min(float(2 * ndtr(-new)), 1 - level)


@lru_cache(maxsize=32)
def _directions(seed: int, rank: int) -> Floats:
    draws = stream(seed, Purpose.BAND).standard_normal((rank, _DIRECTIONS))
    return draws / np.linalg.norm(draws, axis=0)


def bridged(nodes: Floats, lower: Floats, upper: Floats, times: Floats, bridge: Bridge, bound: float) -> Floats:
    """Limits (2, T) between equally spaced `nodes`, for a curve with a bounded derivative.

    The limits at the nodes are interpolated, then widened by 2c₁(ξⱼ₊₁ − t)(t − ξⱼ)/(ξⱼ₊₁ − ξⱼ) for the first
    derivative, or (c₂/2)(ξⱼ₊₁ − t)(t − ξⱼ) for the second (Wu, Tian, Yu & Wu, 3.35 and 3.37).
    """
    cell = np.clip(np.searchsorted(nodes, times, "right") - 1, 0, len(nodes) - 2)
    product = (nodes[cell + 1] - times) * (times - nodes[cell])
    margin = 2 * bound * product / (nodes[1] - nodes[0]) if bridge.derivative == 1 else bound * product / 2
    limits = np.array([np.interp(times, nodes, lower) - margin, np.interp(times, nodes, upper) + margin])
    slack = 1e-9 * (nodes[-1] - nodes[0])
    return np.where((times >= nodes[0] - slack) & (times <= nodes[-1] + slack), limits, np.nan)
