"""A solved fit as ordinary least squares on whitened rows: its covariances and its leave-one-subject-out changes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvcm_steps.numerics.arrays import Flags, Floats, by_row
from lvcm_steps.numerics.estimating_equations import Outcome, Solution, whitened_rows
from lvcm_steps.numerics.linear import inverse_root
from lvcm_steps.numerics.row_blocks import RowBlocks
from lvcm_steps.numerics.subjects import Subjects

_FULL_LEVERAGE = 1 - 1e-9
_SLIGHT_LEVERAGE = 0.002


@dataclass(frozen=True)
class Jackknife:
    """`deviations` (n, p) holds β̂ − β̂₍₋ᵢ₎: exact for a linear model, else one scoring step (Mancl & DeRouen 2001).

    `lost` (p, k) spans the directions that only one subject informs, and `essential` (n,) marks those subjects.
    """

    deviations: Floats
    lost: Floats
    essential: Flags


@dataclass(frozen=True)
class Influence:
    """The subjects whose leverage is not slight: their `rows` Qᵢ and their `adjusted` rows Qᵢ(I − QᵢᵀQᵢ)⁻¹.

    `others` (p, p) is Σ QᵢᵀQᵢ over the rest.
    """

    subjects: Subjects
    rows: Floats
    adjusted: Floats
    others: Floats


class WhitenedFit:
    """With X̃ the whitened design and S any penalty, Q = X̃·T has T·Tᵀ = (X̃ᵀX̃ + S)⁻¹."""

    def __init__(self, matrix: RowBlocks, outcome: Outcome, solution: Solution, penalty: Floats | None = None) -> None:
        self.subjects = outcome.subjects
        self._emphasis = self.subjects.spread(outcome.emphasis)
        self._matrix = matrix
        self.scale = solution.scale
        self._root_weight, pearson = outcome.linearize(solution.predictor)
        self.design = whitened_rows(matrix, self._root_weight * np.sqrt(self._emphasis), solution.whitener)
        self.residuals = solution.whitener(pearson * np.sqrt(self._emphasis))
        self.gram = self.design.gram()
        self.transform = inverse_root(self.gram if penalty is None else self.gram + penalty)
        self._inverse = self.transform @ self.transform.T
        self._orthonormal = self.design.map(lambda _, rows: rows @ self.transform)

    @cached_property
    def freedom(self) -> Floats:
        """Each column's effective degrees of freedom."""
        return np.einsum("ij,ij->i", self._inverse, self.gram)

    def model_covariance(self) -> Floats:
        """Right if the working covariance is. Emphasis is no inverse variance, so it enters twice."""
        middle = self.design.map(lambda block, rows: by_row(np.sqrt(self._emphasis[block.rows]), rows)).gram()
        return self.scale * self._inverse @ middle @ self._inverse

    def sandwich_covariance(self) -> Floats:
        deviations = self.design.scores(self.residuals) @ self._inverse
        return deviations.T @ deviations

    def qic_penalty(self) -> float:
        """trace(Ω·V) of Pan (2001), with the scale left out of the independence information Ω."""
        information = self._matrix.map(lambda block, rows: by_row(self._root_weight[block.rows], rows)).gram()
        return float(np.sum(information * self.sandwich_covariance()))

    @cached_property
    def jackknife(self) -> Jackknife:
        n_columns = self.design.n_columns
        deviations = np.empty((self.subjects.count, n_columns))
        essential = np.zeros(self.subjects.count, dtype=bool)
        lost = [np.empty((0, n_columns))]
        for block, orthonormal in self._orthonormal:
            for batch in block.subjects.batches(n_columns**2):
                downdate = Downdate(batch.stack(orthonormal))
                changes = downdate.changes(batch.stack(self.residuals[block.rows, None]))[..., 0]
                deviations[block.members][batch.subjects] = changes @ self.transform.T
                essential[block.members][batch.subjects] = downdate.essential
                lost.append(downdate.lost)
        return Jackknife(deviations, np.sqrt(self.scale) * self.transform @ np.concatenate(lost).T, essential)

    def influence(self) -> Influence:
        n_columns = self.design.n_columns
        sizes, kept, adjusted = [np.empty(0, dtype=np.int64)], [np.empty((0, n_columns))], [np.empty((0, n_columns))]
        for block, orthonormal in self._orthonormal:
            for batch in block.subjects.batches(n_columns**2):
                rows = batch.stack(orthonormal)
                rows = rows[np.einsum("ijk,ijk->i", rows, rows) > _SLIGHT_LEVERAGE]
                sizes.append(np.full(len(rows), batch.size))
                kept.append(rows.reshape(-1, n_columns))
                adjusted.append(Downdate(rows).adjusted().reshape(-1, n_columns))
        rows = np.concatenate(kept)
        others = self.transform.T @ self.gram @ self.transform - rows.T @ rows
        return Influence(Subjects.from_sizes(np.concatenate(sizes)), rows, np.concatenate(adjusted), others)


class Downdate:
    """Leaving out each of several subjects with rows Qᵢ (subjects, size, p).

    Qᵢ(I − QᵢᵀQᵢ)⁻¹ = (I − QᵢQᵢᵀ)⁻¹Qᵢ, so whichever is smaller is inverted.
    """

    def __init__(self, rows: Floats) -> None:
        self._rows, self._columns = rows, rows.transpose(0, 2, 1)
        self._short = rows.shape[1] <= rows.shape[2]
        leverage = rows @ self._columns if self._short else self._columns @ rows
        self.essential = np.zeros(len(rows), dtype=bool)
        self.lost = np.empty((0, rows.shape[2]))
        if len(suspects := np.flatnonzero(np.einsum("ijj->i", leverage) > _FULL_LEVERAGE)):
            values, vectors = np.linalg.eigh(leverage[suspects])
            full = values > _FULL_LEVERAGE
            leverage[suspects] = (vectors * np.where(full, 0, values)[:, None, :]) @ vectors.transpose(0, 2, 1)
            self.essential[suspects] = full.any(axis=1)
            self.lost = (self._columns[suspects] @ vectors if self._short else vectors).transpose(0, 2, 1)[full]
        self._remainder = np.eye(leverage.shape[1]) - leverage

    def changes(self, residuals: Floats) -> Floats:
        """(subjects, p, r), for residuals (subjects, size, r)."""
        if self._short:
            return self._columns @ np.linalg.solve(self._remainder, residuals)
        return np.linalg.solve(self._remainder, self._columns @ residuals)

    def adjusted(self) -> Floats:
        inverse = np.linalg.inv(self._remainder)
        return inverse @ self._rows if self._short else self._rows @ inverse
