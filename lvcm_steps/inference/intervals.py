"""One estimand's values, intervals and bands at any times."""

from dataclasses import dataclass

import numpy as np

from lvcm_steps.inference.bands import bridged, sup_t_tail
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.sampling import Sampling, combine
from lvcm_steps.inference.small_sample import Calibration
from lvcm_steps.inference.support import Support
from lvcm_steps.numerics.arrays import Flags, Floats
from lvcm_steps.study.model import ModelSettings


@dataclass(frozen=True)
class Pointwise:
    """An estimand on the link's scale at T times, from the fit that inference uses."""

    times: Floats
    loadings: Floats
    center: Floats
    deviations: Floats
    se: Floats
    supported: Flags

    @property
    def usable(self) -> Flags:
        """The times that bands and tests speak of."""
        return self.supported & ~np.isnan(self.se)


class Intervals:
    def __init__(self, estimand: Estimand, sampling: Sampling, support: Support, settings: ModelSettings) -> None:
        self._estimand = estimand
        self._sampling = sampling
        self._support = support
        self._settings = settings

    def at(self, times: Floats) -> Pointwise:
        loadings = self._estimand.loadings(self._sampling.readout, times)
        center = combine(loadings, self._sampling.coefficients) + self._estimand.shift(times)
        deviations = self._sampling.spread.deviations(np.nan_to_num(loadings))
        deviations[~np.isfinite(center)] = np.nan
        supported = self._estimand.supported(self._support, times) & np.isfinite(center)
        se = np.linalg.norm(deviations, axis=1)
        return Pointwise(times, np.nan_to_num(loadings), center, deviations, se, supported)

    def calibration(self, values: Pointwise) -> Calibration:
        return self._sampling.reference.calibrate(values.loadings)

    def band(self, values: Pointwise, calibration: Calibration, whole: Pointwise) -> Floats:
        """Limits (2, T) at the times of `values` that hold together over the usable times of `whole`."""
        settings = self._settings
        random = whole.usable & (whole.se > 0)
        if not (random.any() and values.usable.any()):
            return np.full((2, len(values.times)), np.nan)
        if settings.band == "sup_t" and not self._sampling.pointwise_only:
            band = limits(values, calibration, sup_t_tail(whole.deviations[random], settings.level, settings.seed))
        elif settings.bridge is None:
            band = limits(values, calibration, (1 - settings.level) / values.usable.sum())
        else:
            first, last = whole.times[whole.usable][[0, -1]]
            nodes = self.at(np.linspace(first, last, settings.bridge.intervals + 1))
            lower, upper = limits(nodes, self.calibration(nodes), (1 - settings.level) / len(nodes.times))
            bound = settings.bridge.bound
            bound = bound[self._estimand.name] if isinstance(bound, dict) else bound
            band = bridged(nodes.times, lower, upper, values.times, settings.bridge, bound)
        return np.where(values.usable, band, np.nan)


def limits(values: Pointwise, calibration: Calibration, tail: float) -> Floats:
    """(2, T): the interval that misses with probability `tail` at each time."""
    return values.center + np.outer([-1, 1], calibration.critical_value(tail) * values.se)
