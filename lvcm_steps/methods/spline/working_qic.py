"""The working QIC of any sizes, from one pass over the rows."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from lvcm_steps.errors import FitError, quoted
from lvcm_steps.methods.spline.expansion import Expander, Sizes
from lvcm_steps.methods.spline.fitting import SplineFit
from lvcm_steps.methods.spline.sizes import SizePlan
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.linear import SINGULAR, column_scales, dependent_columns


class WorkingQic:
    """Pan's (2001) QIC in the metric of the working covariance V, times the scale: rᵀV⁻¹r + 2·trace(A⁻¹B).

    A = XᵀV⁻¹X, and B sums the squared scores of the subjects. As in Mallows's Cₚ, V and the residuals in B are
    those of the largest fit, so that every candidate is charged on the same terms. B is multiplied by
    (N/(N − p))², as the jackknife would multiply it if all rows had the same leverage. Another family is
    taken as the linear model of its last scoring step.
    """

    def __init__(self, expander: Expander, plan: SizePlan, pilot: SplineFit) -> None:
        self._expander = expander
        outcome, solution = pilot.outcome.linear_near(pilot.solution.predictor), pilot.solution
        common, self._maps = expander.spanning(plan.fixed, plan.free, plan.ladder)
        root_weight = np.sqrt(outcome.precision * outcome.subjects.spread(outcome.emphasis))
        residuals = solution.whitener(root_weight * (outcome.response - solution.predictor))
        width = common.n_columns
        self._gram = np.zeros((width, width))
        self._meat = np.zeros((width, width))
        score = np.zeros(width)
        for block, rows in common.whitened(root_weight, solution.whitener):
            scores = block.groups.dot(residuals[block.rows], rows)
            self._gram += rows.T @ rows
            self._meat += scores.T @ scores
            score += scores.sum(axis=0)
        self._meat *= (len(residuals) / (len(residuals) - len(solution.coefficients))) ** 2
        # Every candidate contains the smallest, so that part of the fit is taken out first, and costs no digits.
        beyond = self._map(pilot.expansion.sizes) @ solution.coefficients
        smallest = self._map(plan.all_at(plan.ladder[0]))
        beyond -= smallest @ self._solver(plan.all_at(plan.ladder[0]), smallest)(smallest.T @ self._gram @ beyond)
        self._right = score + self._gram @ beyond
        self._total = residuals @ residuals + beyond @ (score + self._right)

    def __call__(self, sizes: Sizes) -> float:
        mapping = self._map(sizes)
        right = self._right @ mapping
        solved = self._solver(sizes, mapping)(np.column_stack([right, mapping.T @ self._meat @ mapping]))
        return float(self._total - right @ solved[:, 0] + 2 * np.trace(solved, 1))

    def _map(self, sizes: Sizes) -> Floats:
        blocks = [maps[sizes.get(name, 1)] for name, maps in self._maps.items()]
        mapping = np.zeros((len(self._gram), sum(block.shape[1] for block in blocks)))
        row = column = 0
        for block in blocks:
            mapping[row : row + len(block), column : column + block.shape[1]] = block
            row, column = row + len(block), column + block.shape[1]
        return mapping

    def _solver(self, sizes: Sizes, mapping: Floats) -> Callable[[Floats], Floats]:
        gram = mapping.T @ self._gram @ mapping
        factor, failed = dpotrf(gram)
        doubtful = failed or (factor.diagonal() * column_scales(gram)).min() ** 2 < 1e4 * SINGULAR
        if doubtful and (failed or dependent_columns(gram).any()):
            terms = quoted(self._expander(sizes).terms_of(dependent_columns(gram)))
            raise FitError("singular", f"The data do not determine {terms} at this size. Use a smaller one.")
        return lambda right: dpotrs(factor, right)[0]
