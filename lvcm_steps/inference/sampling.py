"""What inference needs from a method: its curves as linear maps of coefficients, and how those vary."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from lvcm_steps.errors import Notice
from lvcm_steps.inference.small_sample import Reference
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.linear import column_scales


class Readout(Protocol):
    """How a fit's P coefficients give its terms."""

    def loadings(self, term: str, times: Floats) -> Floats:
        """(T, P): the term at `times` is loadings @ coefficients. A constant term repeats one row."""

    def shapes(self, term: str, times: Floats) -> Floats:
        """(T, q): the shapes that the fit can give a varying term, and so those that a test looks for."""

    def reach(self, term: str) -> float:
        """How far from a time the rows that determine a varying term there may lie."""


class Spread(Protocol):
    def deviations(self, loadings: Floats) -> Floats:
        """D (T, r) with D·Dᵀ the covariance of loadings @ coefficients; NaN in a row that has no variance estimate."""


class CovarianceSpread:
    """`lost` (P, k) spans the directions in which `covariance` is no estimate."""

    def __init__(self, covariance: Floats, lost: Floats | None = None) -> None:
        scales = column_scales(covariance)
        values, vectors = np.linalg.eigh(covariance * np.outer(scales, scales))
        self._root = vectors * np.sqrt(np.maximum(values, 0)) / scales[:, None]
        self._lost = np.empty((len(covariance), 0)) if lost is None else lost

    def deviations(self, loadings: Floats) -> Floats:
        deviations = loadings @ self._root
        unknown = np.linalg.norm(loadings @ self._lost, axis=1) > 1e-4 * np.linalg.norm(deviations, axis=1)
        deviations[unknown] = np.nan
        return deviations


@dataclass(frozen=True)
class Sampling:
    """The fit that intervals, bands and tests are built around. It may be less smoothed than the reported one."""

    readout: Readout
    coefficients: Floats
    spread: Spread
    reference: Reference
    description: str
    notices: tuple[Notice, ...] = ()
