"""Centre a covariate: on its mean over subjects, or on its smoothed mean curve if it changes within them."""

from dataclasses import dataclass

import numpy as np

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.smoothing.mean_curve import MeanCurve


@dataclass(frozen=True)
class Centring:
    """What is subtracted from a column: `mean`, or the mean curve with `bandwidth`."""

    column: str
    mean: float | None = None
    bandwidth: float | None = None

    def at(self, times: Floats, subjects: Groups, time: Floats | None, values: Floats) -> Floats:
        """The centre at `times`, given the column's `values` at the rows' `time`."""
        if self.bandwidth is None or time is None:
            return np.full(len(times), self.mean)
        return MeanCurve(subjects, time, values).at(times, self.bandwidth)


def choose_centring(
    column: str, subjects: Groups, time: Floats | None, values: Floats, bandwidth: float | None = None
) -> Centring:
    changes = np.any(subjects.gaps(values) != 0)
    if changes and time is not None and np.ptp(time) > 0:
        return Centring(column, bandwidth=bandwidth or MeanCurve(subjects, time, values).best_bandwidth())
    return Centring(column, mean=float(subjects.equal_weights @ values))
