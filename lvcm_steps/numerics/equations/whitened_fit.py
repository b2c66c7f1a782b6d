"""A solved fit as ordinary least squares on whitened rows: its covariances and its leave-one-subject-out changes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvcm_steps.numerics.arrays import Flags, Floats
from lvcm_steps.numerics.equations.row_blocks import RowBlocks
from lvcm_steps.numerics.equations.solving import Outcome, Solution
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.linear import inverse_root

_FULL_LEVERAGE = 1 - 1e-9
_SLIGHT_LEVERAGE = 0.002
_MOST_INFLUENTIAL = 400


@dataclass(frozen=True)
class Jackknife:
    """`deviations` (n, p) holds β̂ − β̂₍₋ᵢ₎: exact for a linear model, else one scoring step (Mancl & DeRouen 2001).

    `essential` (n,) marks the subjects that alone inform some direction.
    """

    deviations: Floats
    essential: Flags


@dataclass(frozen=True)
class Influence:
    """The subjects whose leverage is not slight: their `rows` Qᵢ and their `adjusted` rows Qᵢ(I − QᵢᵀQᵢ)⁻¹.

    Where they are many, those of less leverage are sampled, and each stands for `weights` of them.
    """

    subjects: Groups
    weights: Floats
    rows: Floats
    adjusted: Floats


class WhitenedFit:
    """With X̃ the whitened design and S any penalty, Q = X̃·T has T·Tᵀ = (X̃ᵀX̃ + S)⁻¹."""

    def __init__(self, matrix: RowBlocks, outcome: Outcome, solution: Solution, penalty: Floats | None = None) -> None:
        self.subjects = outcome.subjects
        self._root_emphasis = np.sqrt(outcome.emphasis)
        self.scale = solution.scale
        root_weight, pearson = outcome.linearize(solution.predictor)
        root_emphasis = self.subjects.spread(self._root_emphasis)
        self._independent = matrix.weighted(root_weight)
        self.design = matrix.whitened(root_weight * root_emphasis, solution.whitener)
        self.residuals = solution.whitener(pearson * root_emphasis)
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
        middle = self.design.weighted(self.subjects.spread(self._root_emphasis)).gram()
        return self.scale * self._inverse @ middle @ self._inverse

    @property
    def sandwich_covariance(self) -> Floats:
        return self.transform @ self._meat @ self.transform.T

    @cached_property
    def _meat(self) -> Floats:
        """Σ Qᵢᵀrᵢ·rᵢᵀQᵢ."""
        each = (block.groups.dot(self.residuals[block.rows], rows) @ self.transform for block, rows in self.design)
        return sum((scores.T @ scores for scores in each), np.zeros(1))

    def qic_penalty(self) -> float:
        """trace(Ω·V) of Pan (2001), with the scale left out of the independence information Ω."""
        information = self._independent.gram()
        return float(np.sum(information * self.sandwich_covariance))

    @cached_property
    def jackknife(self) -> Jackknife:
        n_columns = self.design.n_columns
        deviations = np.empty((self.subjects.count, n_columns))
        essential = np.zeros(self.subjects.count, dtype=bool)
        for block, orthonormal in self._orthonormal:
            for batch in block.groups.batches(n_columns**2):
                downdate = Downdate(batch.stack(orthonormal))
                changes = downdate.changes(batch.stack(self.residuals[block.rows, None]))[..., 0]
                deviations[block.members][batch.members] = changes @ self.transform.T
                essential[block.members][batch.members] = downdate.essential
        return Jackknife(deviations, essential)

    @cached_property
    def lost(self) -> Floats:
        """(p, k): the directions that only one subject informs."""
        # Such a direction is fitted exactly and so has no scores, which is quicker to rule out than its leverage.
        spread = np.linalg.eigvalsh(self._meat)
        suspects = () if spread[0] > 1e-6 * spread[-1] else self._rows_of(self._leverage > _FULL_LEVERAGE)
        lost = [Downdate(rows).lost for rows in suspects]
        return np.sqrt(self.scale) * self.transform @ np.concatenate([np.empty((0, len(self.gram))), *lost]).T

    def influence(self) -> Influence:
        ranked = np.argsort(-self._leverage.round(9), kind="stable")[: np.sum(self._leverage > _SLIGHT_LEVERAGE)]
        weights, half = np.zeros(self.subjects.count), _MOST_INFLUENTIAL // 2
        weights[ranked[:half]], rest = 1, ranked[half:]
        if sampled := min(half, len(rest)):
            weights[rest[((np.arange(sampled) + 0.5) * len(rest) / sampled).astype(int)]] = len(rest) / sampled
        kept, empty = list(self._rows_of(weights > 0)), np.empty((0, len(self.gram)))
        rows, adjusted = (
            np.concatenate([empty, *(own.reshape(-1, len(self.gram)) for own in stacks)])
            for stacks in (kept, (Downdate(own).adjusted() for own in kept))
        )
        return Influence(Groups.from_sizes(self.subjects.sizes[weights > 0]), weights[weights > 0], rows, adjusted)

    @cached_property
    def _leverage(self) -> Floats:
        """Each subject's trace(QᵢᵀQᵢ)."""
        return self.subjects.sum(np.concatenate([np.einsum("ij,ij->i", rows, rows) for _, rows in self._orthonormal]))

    def _rows_of(self, marked: Flags) -> Iterator[Floats]:
        """Qᵢ for the marked subjects, in stacks of equal size."""
        for block, orthonormal in self._orthonormal if marked.any() else ():
            for batch in block.groups.batches(len(self.gram) ** 2):
                if (own := marked[block.members][batch.members]).any():
                    yield batch.stack(orthonormal)[own]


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
