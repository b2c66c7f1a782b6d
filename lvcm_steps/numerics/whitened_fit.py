"""A solved fit as ordinary least squares on whitened rows: its covariances and its leave-one-subject-out changes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvcm_steps.numerics.arrays import Flags, Floats, by_row
from lvcm_steps.numerics.estimating_equations import Outcome, Solution
from lvcm_steps.numerics.linear import inverse_root
from lvcm_steps.numerics.subjects import Subjects

_FULL_LEVERAGE = 1 - 1e-9


@dataclass(frozen=True)
class Downdate:
    """Leaving out each subject in turn, in the orthonormal coordinates of a WhitenedFit.

    `adjusted` (N, p) stacks Qᵢ(I − QᵢᵀQᵢ)⁻¹. `lost` (p, k) spans the directions that only one subject informs,
    and `essential` (n,) marks those subjects.
    """

    adjusted: Floats
    lost: Floats
    essential: Flags


class WhitenedFit:
    """Holds Q = X̃·T with QᵀQ = I, where X̃ is the whitened design, and the whitened residuals."""

    def __init__(self, matrix: Floats, outcome: Outcome, solution: Solution) -> None:
        self.subjects: Subjects = outcome.subjects
        self._emphasis = self.subjects.spread(outcome.emphasis)
        self._matrix = matrix
        self._scale = solution.scale
        self._root_weight, pearson = outcome.linearize(solution.predictor)
        self._design = solution.whitener(by_row(self._root_weight * np.sqrt(self._emphasis), matrix))
        self.residuals = solution.whitener(pearson * np.sqrt(self._emphasis))
        self.transform = inverse_root(self._design.T @ self._design)

    @cached_property
    def orthonormal(self) -> Floats:
        return self._design @ self.transform

    def model_covariance(self) -> Floats:
        """Right if the working covariance is. Emphasis is no inverse variance, so it enters twice."""
        middle = self.orthonormal.T @ by_row(self._emphasis, self.orthonormal)
        return self._scale * self.transform @ middle @ self.transform.T

    def sandwich_covariance(self) -> Floats:
        deviations = self.subjects.dot(self.residuals, self._design) @ self.transform @ self.transform.T
        return deviations.T @ deviations

    def qic_penalty(self) -> float:
        """trace(Ω·V) of Pan (2001), with the scale left out of the independence information Ω."""
        weighted = by_row(self._root_weight, self._matrix)
        return float(np.sum((weighted.T @ weighted) * self.sandwich_covariance()))

    def working_qic(self) -> float:
        """Pan's QIC in the metric of the working covariance, times the scale: rᵀV⁻¹r + 2·trace(XᵀV⁻¹X·V_β).

        The sandwich V_β shrinks as columns are added, which would favour large fits of small studies. It is
        multiplied by (N/(N − p))², as the jackknife would multiply it if all rows had the same leverage.
        """
        scores = self.subjects.dot(self.residuals, self._design) @ self.transform
        n_rows, n_columns = self._design.shape
        return float(self.residuals @ self.residuals + 2 * np.sum(scores**2) * (n_rows / (n_rows - n_columns)) ** 2)

    def jackknife_deviations(self) -> Floats:
        """β̂ − β̂₍₋ᵢ₎ (n, p): exact for a linear model, and one scoring step otherwise (Mancl & DeRouen 2001)."""
        return self.subjects.dot(self.residuals, self.downdate.adjusted) @ self.transform.T

    @cached_property
    def downdate(self) -> Downdate:
        n_columns = self.orthonormal.shape[1]
        adjusted = np.empty(self.orthonormal.shape)
        essential = np.zeros(self.subjects.count, dtype=bool)
        lost = [np.empty((0, n_columns))]
        for batch in self.subjects.batches(n_columns**2):
            rows = batch.stack(self.orthonormal)
            columns = rows.transpose(0, 2, 1)
            # Qᵢ(I − QᵢᵀQᵢ)⁻¹ = (I − QᵢQᵢᵀ)⁻¹Qᵢ: invert whichever is smaller.
            short = batch.size <= n_columns
            leverage = rows @ columns if short else columns @ rows
            identity = np.eye(leverage.shape[1])
            suspects = np.flatnonzero(np.trace(leverage, axis1=1, axis2=2) > _FULL_LEVERAGE)
            if len(suspects):
                values, vectors = np.linalg.eigh(leverage[suspects])
                full = values > _FULL_LEVERAGE
                leverage[suspects] = (vectors * np.where(full, 0, values)[:, None, :]) @ vectors.transpose(0, 2, 1)
                essential[batch.subjects][suspects] = full.any(axis=1)
                lost.append((columns[suspects] @ vectors if short else vectors).transpose(0, 2, 1)[full])
            inverse = np.linalg.inv(identity - leverage)
            batch.stack(adjusted)[:] = inverse @ rows if short else rows @ inverse
        return Downdate(adjusted, np.concatenate(lost).T, essential)
