"""Refit under subject counts, by the quickest route that the model allows."""

from collections.abc import Sequence

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.methods.spline.fitting import SplineFit
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.correlations.base import Structure
from lvcm_steps.numerics.correlations.exchangeable import Exchangeable
from lvcm_steps.numerics.estimating_equations import solve_equations
from lvcm_steps.numerics.subject_sums import refit_exchangeable, refit_held

_TOLERANCE = 1e-6


def refit_under_counts(fit: SplineFit, structure: Structure, counts: Floats) -> Sequence[Floats | FitError]:
    """The correlation is estimated afresh in each refit wherever the full fit iterates it."""
    matrix, outcome, solution = fit.expansion.matrix, fit.outcome, fit.solution
    if outcome.is_linear and not structure.iterated:
        return list(refit_held(matrix, outcome, solution, counts))
    if outcome.is_linear and isinstance(structure, Exchangeable):
        return refit_exchangeable(matrix, outcome, solution, counts, structure)
    working = structure if structure.iterated else solution.whitener
    results: list[Floats | FitError] = []
    for row in counts:
        try:
            refit = solve_equations(matrix, outcome, working, solution.predictor, row, _TOLERANCE)
            results.append(np.where(refit.lost, np.nan, refit.coefficients))
        except FitError as error:
            results.append(error)
    return results
