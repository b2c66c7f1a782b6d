"""First-order autoregression in continuous time or over visits."""

import numpy as np
import scipy

from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.correlations.base import Residuals, Structure
from lvcm_steps.numerics.subjects import Subjects
from lvcm_steps.numerics.whitening import MarkovWhitener, Whitener

_TRIED = np.tanh(np.linspace(-7, 7, 29))


class Ar1(Structure):
    """ρ^|t − s|. The parameter is the correlation over the median gap, so it has no units.

    It maximises the Gaussian pseudo-likelihood of each residual given the one before, which keeps it inside
    (−1, 1) and depends on second moments only. `time` None counts visits, and only then may it be negative.
    """

    name = "ar1"

    def __init__(self, subjects: Subjects, time: Floats | None, fixed_rho: float | None = None) -> None:
        self._subjects = subjects
        self._time = subjects.position if time is None else time
        self._later = np.flatnonzero(subjects.follows)
        gaps = np.ones(len(self._later)) if time is None else subjects.gaps(time)
        self._unit = float(np.median(gaps))
        self.fixed = None if fixed_rho is None else np.array([fixed_rho**self._unit])
        self._gaps, self._gap_of = np.unique(gaps / self._unit, return_inverse=True)
        self._tried = _TRIED if time is None else np.concatenate([[0, 1e-30, 1e-12, 1e-6, 1e-3, 0.05], _TRIED[15:]])

    def estimate(self, residuals: Residuals) -> Floats:
        now, before = residuals.values[self._later], residuals.values[self._later - 1]
        weight = residuals.counts[self._subjects.index[self._later]]
        pairs, squares, products = (
            np.bincount(self._gap_of, weight * values) for values in (1, now**2 + before**2, now * before)
        )

        def loss(rho: float) -> float:
            phi = rho**self._gaps
            return float(np.sum(pairs * np.log1p(-(phi**2)) + (squares - 2 * phi * products) / (1 - phi**2)))

        def slope(rho: float) -> float:
            """The loss's derivative, times a positive factor."""
            phi = rho**self._gaps
            along_phi = (phi * squares - (1 + phi**2) * products) / (1 - phi**2) ** 2 - pairs * phi / (1 - phi**2)
            return float(np.sum(along_phi * self._gaps * (phi if len(self._gaps) > 1 else 1)))

        best = int(np.argmin([loss(rho) for rho in self._tried]))
        rho = self._tried[best]
        neighbour = self._tried[np.clip(best + (1 if slope(rho) < 0 else -1), 0, len(self._tried) - 1)]
        if slope(rho) * slope(neighbour) < 0:
            rho = scipy.optimize.brentq(slope, rho, neighbour, xtol=1e-40, rtol=1e-13, maxiter=500)
        return np.array([rho])

    def whitener(self, parameters: Floats) -> Whitener:
        previous = np.zeros(self._subjects.n_rows)
        previous[self._later] = (parameters[0] ** self._gaps)[self._gap_of]
        if np.abs(previous).max() > 1 - 1e-12:
            raise self.invalid("two rows of a subject are so close in time that their correlation is 1")
        return MarkovWhitener(previous)

    def describe(self, parameters: Floats) -> dict[str, float]:
        return {"rho": float(parameters[0] ** (1 / self._unit))}

    def between(self, parameters: Floats, first: Ints, second: Ints) -> Floats:
        return parameters[0] ** ((self._time[second] - self._time[first]) / self._unit)
