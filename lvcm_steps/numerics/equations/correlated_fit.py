"""Carry an independence fit on to a working correlation, by the quickest route that the model allows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.numerics.arrays import Counts, Floats
from lvcm_steps.numerics.covariances.correlation import Residuals, Structure
from lvcm_steps.numerics.covariances.exchangeable import Exchangeable
from lvcm_steps.numerics.equations.row_blocks import RowBlocks
from lvcm_steps.numerics.equations.solving import Outcome, Solution, solve_equations
from lvcm_steps.numerics.equations.subject_sums import fit_exchangeable, refit_held

_REFIT_TOLERANCE = 1e-5


def estimate_once(outcome: Outcome, structure: Structure, plain: Solution) -> Floats:
    """The structure's parameters from the residuals of `plain`, unless they are fixed."""
    if structure.fixed is not None:
        return structure.fixed
    standardized = outcome.linearize(plain.predictor)[1] / np.sqrt(plain.scale)
    return structure.estimate(Residuals(standardized, np.ones(outcome.subjects.count), len(plain.coefficients)))


def solve_from_independence(matrix: RowBlocks, outcome: Outcome, structure: Structure, plain: Solution) -> Solution:
    """The fit under `structure`, starting from `plain`, the fit under independence."""
    if not structure.iterated:
        correlation = estimate_once(outcome, structure, plain)
        if not len(correlation):
            return plain
        held = solve_equations(matrix, outcome, structure.whitener(correlation), plain.predictor)
        return replace(held, correlation=correlation)
    if not (outcome.is_linear and isinstance(structure, Exchangeable)):
        return solve_equations(matrix, outcome, structure, plain.predictor)
    (fit,) = fit_exchangeable(matrix, outcome, plain, np.ones((1, outcome.subjects.count), np.uint8), structure)
    if isinstance(fit, FitError):
        raise fit
    coefficients = np.nan_to_num(fit.coefficients)
    correlation = np.array([fit.rho])
    predictor = matrix @ coefficients + outcome.offset
    scale = float(outcome.precision @ (outcome.response - predictor) ** 2) / (len(predictor) - len(coefficients))
    lost = np.isnan(fit.coefficients)
    return Solution(coefficients, lost, predictor, scale, correlation, structure.whitener(correlation))


def refit_under_counts(
    matrix: RowBlocks,
    outcome: Outcome,
    fit: Solution,
    counts: Counts,
    structure: Structure | None,
    penalty: Floats | None = None,
) -> Sequence[Floats | FitError]:
    """A `structure` is estimated afresh in each refit; without one, the fit's own correlation is held."""
    if outcome.is_linear and structure is None:
        return list(refit_held(matrix, outcome, fit, counts, penalty))
    if outcome.is_linear and isinstance(structure, Exchangeable):
        refits = fit_exchangeable(matrix, outcome, fit, counts, structure)
        return [refit if isinstance(refit, FitError) else refit.coefficients for refit in refits]
    results: list[Floats | FitError] = []
    # The first scoring step of every resample is a linear refit, and they are all taken at once.
    first_steps = refit_held(matrix, outcome.linear_near(fit.predictor), fit, counts, penalty)
    for row, first in zip(counts, first_steps, strict=True):
        start = matrix @ first + outcome.offset
        start = start if outcome.admits(start) else fit.predictor
        try:
            refit = solve_equations(
                matrix, outcome, structure or fit.whitener, start, row.astype(float), _REFIT_TOLERANCE, penalty
            )
            results.append(np.where(refit.lost, np.nan, refit.coefficients))
        except FitError as error:
            results.append(error)
    return results
