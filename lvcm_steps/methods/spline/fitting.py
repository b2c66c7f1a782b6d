"""Fits that are fit to report, and the criteria that compare them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvcm_steps.errors import FitError, quoted
from lvcm_steps.methods.protocol import HeldOut
from lvcm_steps.methods.spline.expansion import Expansion
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.correlations.base import Structure
from lvcm_steps.numerics.estimating_equations import (
    TOLERANCE,
    Outcome,
    Solution,
    solve_equations,
    solve_from_independence,
)
from lvcm_steps.numerics.linear import dependent_columns
from lvcm_steps.numerics.whitened_fit import WhitenedFit
from lvcm_steps.numerics.whitening import NoWhitener, Whitener

FOLDS = 10
ROUGH_TOLERANCE = 1e-3
"""Close enough, in standard errors, for a fit that is only scored."""


@dataclass(frozen=True)
class SplineFit:
    expansion: Expansion
    outcome: Outcome
    solution: Solution

    @cached_property
    def whitened(self) -> WhitenedFit:
        return WhitenedFit(self.expansion.matrix, self.outcome, self.solution)

    def under(self, structure: Structure) -> "SplineFit":
        """This independence fit, carried on to the working correlation `structure`."""
        solution = solve_from_independence(self.expansion.matrix, self.outcome, structure, self.solution)
        return _sound(self.expansion, self.outcome, solution)

    def unscaled_qic(self) -> float:
        """Pan's (2001) QIC times the scale: deviance + 2·trace(Ω·V)."""
        return self.outcome.deviance(self.solution.predictor) + 2 * self.whitened.qic_penalty()

    def gaussian_loglik(self) -> float:
        """The Gaussian log-likelihood of the Pearson residuals under the working correlation, scale profiled out.

        For an unweighted Gaussian response under independence it is −(N/2)·log(2πe·SSE/N).
        """
        pearson = self.outcome.linearize(self.solution.predictor)[1]
        variance = self.outcome.family.variance(self.outcome.link.mean(self.solution.predictor))
        whitener = self.solution.whitener
        spread = len(pearson) * np.log(2 * np.pi * np.e * np.mean(whitener(pearson) ** 2))
        return -float(spread + whitener.log_determinant + np.log(variance / self.outcome.precision).sum()) / 2

    def score(self, criterion: str, scale: float) -> float:
        """Lower is better. `scale` must be the same for all the fits that are compared."""
        if criterion == "wqic":
            return self.whitened.working_qic() / scale
        if criterion == "qic":
            return self.unscaled_qic() / scale
        if criterion == "cv":
            return float(self.outcome.subjects.equal_weights @ self.held_out().errors ** 2)
        gaussian = self.outcome.family.name == "gaussian"
        misfit = -2 * self.gaussian_loglik() if gaussian else self.outcome.deviance(self.solution.predictor) / scale
        return misfit + self.expansion.n_columns * (2 if criterion == "aic" else np.log(self.outcome.subjects.n_rows))

    def held_out(self) -> HeldOut:
        """At the fitted correlation: exactly for each subject in a linear model, and by folds otherwise."""
        subjects, matrix = self.outcome.subjects, self.expansion.matrix
        if self.outcome.is_linear:
            change = np.einsum("ij,ij->i", matrix, subjects.spread(self.whitened.jackknife_deviations()))
            errors = self.outcome.response - self.solution.predictor + change
            return HeldOut(np.where(self.whitened.downdate.essential[subjects.index], np.nan, errors), subjects.count)
        folds = min(FOLDS, subjects.count)
        errors = np.full(subjects.n_rows, np.nan)
        for fold in range(folds):
            training = np.arange(subjects.count) % folds != fold
            try:
                refit = solve_equations(
                    matrix, self.outcome, self.solution.whitener, self.solution.predictor, training.astype(float), 1e-5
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
) -> SplineFit:
    """The fit at a known working correlation; independence if there is none."""
    solution = solve_equations(expansion.matrix, outcome, whitener or NoWhitener(), start, tolerance=tolerance)
    return _sound(expansion, outcome, solution)


def _sound(expansion: Expansion, outcome: Outcome, solution: Solution) -> SplineFit:
    if solution.lost.any():
        terms = quoted(expansion.terms_of(solution.lost))
        if outcome.is_linear or dependent_columns(expansion.matrix.T @ expansion.matrix).any():
            raise FitError("singular", f"The data do not determine {terms} at this size. Use a smaller one.")
        raise FitError(
            "separated",
            f"The response is separated: it has one value wherever part of {terms} applies, so the estimate is "
            "infinite. Merge rare levels, use a smaller size, or make the term constant.",
        )
    pearson = outcome.linearize(solution.predictor)[1]
    if outcome.is_linear and pearson @ pearson <= 1e-26 * (outcome.precision @ outcome.response**2):
        raise FitError("exact_fit", "The terms reproduce the response exactly, so there is no error to estimate.")
    return SplineFit(expansion, outcome, solution)
