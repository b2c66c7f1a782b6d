"""What leaving out each unit does to an estimate, and how least squares finds that without refitting."""

from dataclasses import dataclass

import numpy as np

from lvcm_steps.numerics.arrays import Floats

FULL_LEVERAGE = 1 - 1e-9


@dataclass(frozen=True)
class LeftOut:
    """For estimates of any shape S, with each of n units left out in turn. NaN marks an undetermined fit."""

    deviations: Floats
    """(n, *S): how far the estimates fall."""
    variance: Floats
    """S: their variance as the design alone gives it, up to one factor."""
    shares: Floats
    """(n, *S): how far that variance rises."""

    @classmethod
    def joined(cls, first: "LeftOut", second: "LeftOut") -> "LeftOut":
        """For two vectors of estimates, one after the other."""
        deviations, shares = np.hstack([first.deviations, second.deviations]), np.hstack([first.shares, second.shares])
        return cls(deviations, np.concatenate([first.variance, second.variance]), shares)


class Downdate:
    """Leaving out each of several units with orthonormalised rows Qᵢ (units, size, p).

    Qᵢ(I − QᵢᵀQᵢ)⁻¹ = (I − QᵢQᵢᵀ)⁻¹Qᵢ, so whichever is smaller is inverted. A unit is `essential` if it alone informs
    some direction, and `sole_directions` (k, p) lists those.
    """

    def __init__(self, rows: Floats) -> None:
        self._rows, self._columns = rows, rows.transpose(0, 2, 1)
        self._is_short = rows.shape[1] <= rows.shape[2]
        leverage = rows @ self._columns if self._is_short else self._columns @ rows
        self.essential = np.zeros(len(rows), dtype=bool)
        self.sole_directions = np.empty((0, rows.shape[2]))
        if len(suspects := np.flatnonzero(np.einsum("ijj->i", leverage) > FULL_LEVERAGE)):
            values, vectors = np.linalg.eigh(leverage[suspects])
            full = values > FULL_LEVERAGE
            leverage[suspects] = (vectors * np.where(full, 0, values)[:, None, :]) @ vectors.transpose(0, 2, 1)
            self.essential[suspects] = full.any(axis=1)
            directions = self._columns[suspects] @ vectors if self._is_short else vectors
            self.sole_directions = directions.transpose(0, 2, 1)[full]
        self._remainder = np.eye(leverage.shape[1]) - leverage

    def changes(self, residuals: Floats) -> Floats:
        """The fall in the coefficients (units, p, r), for residuals (units, size, r)."""
        if self._is_short:
            return self._columns @ np.linalg.solve(self._remainder, residuals)
        return np.linalg.solve(self._remainder, self._columns @ residuals)

    def adjusted(self) -> Floats:
        """Qᵢ(I − QᵢᵀQᵢ)⁻¹."""
        inverse = np.linalg.inv(self._remainder)
        return inverse @ self._rows if self._is_short else self._rows @ inverse
