"""Fits that are fit to report, and the criteria that compare them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lvcm_steps.errors import FitError, quoted
from lvcm_steps.methods.protocol import Estimate, HeldOut, RowFit
from lvcm_steps.methods.spline.expansion import Expansion
from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.covariances.correlation import Structure
from lvcm_steps.numerics.covariances.whitening import NoWhitener, Whitener
from lvcm_steps.numerics.equations.correlated_fit import solve_from_independence
from lvcm_steps.numerics.equations.solving import (
    TOLERANCE,
    Outcome,
    Solution,
    solve_equations,
)
from lvcm_steps.numerics.equations.whitened_fit import WhitenedFit
from lvcm_steps.numerics.linear import dependent_columns

FOLDS = 10
ROUGH_TOLERANCE = 1e-3
"""Close enough, in standard errors, for a fit that is only scored."""


@dataclass(frozen=True)
class SplineFit:
    expansion: Expansion
    outcome: Outcome
    solution: Solution
    penalty: Floats | None = None

    @cached_property
    def whitened(self) -> WhitenedFit:
        return WhitenedFit(self.expansion.matrix, self.outcome, self.solution, self.penalty)

    def under(self, structure: Structure) -> "SplineFit":
        """This independence fit, carried on to the working correlation `structure`."""
        solution = solve_from_independence(self.expansion.matrix, self.outcome, structure, self.solution)
        return _sound(self.expansion, self.outcome, solution)

    def revised(self, scale: float, correlation: Floats) -> "SplineFit":
        """The same fit with its scale and correlation put right, without whitening the rows again."""
        fit = replace(self, solution=replace(self.solution, scale=scale, correlation=correlation))
        fit.__dict__["whitened"], self.whitened.scale = self.whitened, scale
        return fit

    def unscaled_qic(self) -> float:
        """Pan's (2001) QIC times the scale: deviance + 2·trace(Ω·V)."""
        return self.outcome.deviance(self.solution.predictor) + 2 * self.whitened.qic_penalty()

    def score(self, criterion: str, scale: float) -> float:
        """Lower is better. `scale` must be the same for all the fits that are compared."""
        if criterion == "qic":
            return self.unscaled_qic() / scale
        if criterion == "cv":
            return float(self.outcome.subjects.equal_weights @ self.held_out().errors ** 2)
        if self.outcome.family.name == "gaussian":
            misfit = -2 * self.outcome.gaussian_loglik(self.solution.predictor, self.solution.whitener)
        else:
            misfit = self.outcome.deviance(self.solution.predictor) / scale
        return misfit + self.expansion.n_columns * (2 if criterion == "aic" else np.log(self.outcome.subjects.n_rows))

    @cached_property
    def _shifts(self) -> Floats:
        """How far each row's predictor falls when its subject is left out."""
        jackknife = self.whitened.jackknife
        shifts = [
            np.einsum("ij,ij->i", rows, block.groups.spread(jackknife.deviations[block.members]))
            for block, rows in self.expansion.matrix
        ]
        return np.where(self.outcome.subjects.spread(jackknife.essential), np.nan, np.concatenate(shifts))

    def rows(self, correlation: Callable[[Ints, Ints], Floats]) -> RowFit:
        root_weight, pearson = self.outcome.linearize(self.solution.predictor)
        return RowFit(self.outcome.link.mean(self.solution.predictor), pearson, root_weight * self._shifts, correlation)

    def held_out_by_one_step(self) -> Floats:
        """Each row's error without its subject: exact in a linear model, and after one scoring step otherwise."""
        return self.outcome.response - self.outcome.link.mean(self.solution.predictor - self._shifts)

    def held_out(self) -> HeldOut:
        """At the fitted correlation: exactly for each subject in a linear model, and by folds otherwise."""
        subjects, matrix = self.outcome.subjects, self.expansion.matrix
        if self.outcome.is_linear:
            return HeldOut(self.held_out_by_one_step(), subjects.count)
        folds = min(FOLDS, subjects.count)
        errors = np.full(subjects.n_rows, np.nan)
        for fold in range(folds):
            training = np.arange(subjects.count) % folds != fold
            try:
                refit = solve_equations(
                    matrix,
                    self.outcome,
                    self.solution.whitener,
                    self.solution.predictor,
                    training.astype(float),
                    1e-5,
                    self.penalty,
                )
            except FitError:
                continue  # The fold's errors stay NaN, which the caller reports.
            if not refit.lost.any():
                held = ~training[subjects.index]
                errors[held] = (self.outcome.response - self.outcome.link.mean(refit.predictor))[held]
        return HeldOut(errors, folds)


def fit_held(
    expansion: Expansion,
    outcome: Outcome,
    whitener: Whitener | None = None,
    start: Floats | None = None,
    tolerance: float = TOLERANCE,
    penalty: Floats | None = None,
) -> SplineFit:
    """The fit at a known working correlation; independence if there is none."""
    solution = solve_equations(expansion.matrix, outcome, whitener or NoWhitener(), start, None, tolerance, penalty)
    return _sound(expansion, outcome, solution, penalty)


def _sound(expansion: Expansion, outcome: Outcome, solution: Solution, penalty: Floats | None = None) -> SplineFit:
    if solution.lost.any():
        terms = quoted(expansion.terms_of(solution.lost))
        if outcome.is_linear or dependent_columns(expansion.matrix.gram()).any():
            raise FitError("singular", f"The data do not determine {terms} at this size. Use a smaller one.")
        raise FitError(
            "separated",
            f"The response is separated: it has one value wherever part of {terms} applies, so the estimate is "
            "infinite. Merge rare levels, use a smaller size, or make the term constant.",
        )
    pearson = outcome.linearize(solution.predictor)[1]
    if outcome.is_linear and pearson @ pearson <= 1e-26 * (outcome.precision @ outcome.response**2):
        raise FitError("exact_fit", "The terms reproduce the response exactly, so there is no error to estimate.")
    return SplineFit(expansion, outcome, solution, penalty)


def resumed(
    expansion: Expansion, outcome: Outcome, estimate: Estimate, whitener_at: Callable[[Floats], Whitener]
) -> SplineFit:
    """The fit behind an estimate whose state is its scale, then its correlation's parameters."""
    coefficients, correlation = estimate.coefficients, np.array(estimate.state[1:])
    predictor = expansion.matrix @ coefficients + outcome.offset
    lost = np.zeros(len(coefficients), dtype=bool)
    solution = Solution(coefficients, lost, predictor, estimate.state[0], correlation, whitener_at(correlation))
    return SplineFit(expansion, outcome, solution)
