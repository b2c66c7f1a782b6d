"""Refits of a linear model under subject counts, from each subject's cross-products alone."""

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.numerics.arrays import Floats, by_row
from lvcm_steps.numerics.correlations.exchangeable import Exchangeable
from lvcm_steps.numerics.estimating_equations import MOST_ITERATIONS, Outcome, Solution
from lvcm_steps.numerics.linear import column_scales, solve
from lvcm_steps.numerics.subjects import BLOCK_VALUES, Subjects


def summed_products(subjects: Subjects, rows: Floats, counts: Floats) -> Floats:
    """Σᵢ counts[b, i] · ZᵢᵀZᵢ: rows (N, k) and counts (B, n) to (B, k, k), in blocks of subjects."""
    width = rows.shape[1]
    total = np.zeros((len(counts), width * width))
    for batch in subjects.batches(width * width):
        own = batch.stack(rows)
        total += counts[:, batch.subjects] @ (own.transpose(0, 2, 1) @ own).reshape(len(own), -1)
    return total.reshape(-1, width, width)


def refit_held(matrix: Floats, outcome: Outcome, fit: Solution, counts: Floats) -> Floats:
    """Coefficients (B, p) at the fit's own working correlation; NaN where a resample leaves one undetermined."""
    rows = by_row(
        np.sqrt(outcome.subjects.spread(outcome.emphasis)), fit.whitener(_with_residuals(matrix, outcome, fit))
    )
    scales = column_scales(rows.T @ rows)[:-1]
    refits = np.empty((len(counts), matrix.shape[1]))
    for refit, products in zip(refits, summed_products(outcome.subjects, rows, counts), strict=True):
        change, lost = solve(products[:-1, :-1], products[:-1, -1], scales)
        refit[:] = np.where(lost, np.nan, fit.coefficients + change)
    return refits


def refit_exchangeable(
    matrix: Floats, outcome: Outcome, fit: Solution, counts: Floats, structure: Exchangeable
) -> list[Floats | FitError]:
    """Coefficients for each row of `counts`, with ρ and the scale estimated afresh.

    With sᵢ a subject's column sums, (1 − ρ)·ZᵢᵀRᵢ⁻¹Zᵢ = ZᵢᵀZᵢ − ρ/(1 + (nᵢ − 1)ρ)·sᵢsᵢᵀ, so the products of
    sums are kept for each subject size, and an iteration never returns to the subjects.
    """
    subjects = outcome.subjects
    sizes, size_of = np.unique(subjects.sizes, return_inverse=True)
    if len(counts) > 1 and len(counts) * len(sizes) * matrix.shape[1] ** 2 > 10 * BLOCK_VALUES:
        halves = np.array_split(counts, 2)
        return [refit for half in halves for refit in refit_exchangeable(matrix, outcome, fit, half, structure)]
    rows = _with_residuals(matrix, outcome, fit)
    scales = column_scales(rows.T @ rows)[:-1]
    sums = subjects.sum(rows)
    groups = [np.flatnonzero(size_of == group) for group in range(len(sizes))]
    by_size = np.stack(
        [summed_products(Subjects(np.arange(len(group) + 1)), sums[group], counts[:, group]) for group in groups],
        axis=1,
    )
    n_coefficients = matrix.shape[1]

    def refit(within: Floats, between: Floats, n_rows: float, pairs: float) -> Floats:
        rho = fit.correlation[0]
        cross = between.sum(axis=0) - within
        for _ in range(MOST_ITERATIONS):
            products = within - (rho / (1 + (sizes - 1) * rho) @ between.reshape(len(sizes), -1)).reshape(within.shape)
            change, lost = solve(products[:-1, :-1], products[:-1, -1], scales)
            residual = np.append(-change, 1)
            scale = residual @ within @ residual / (n_rows - n_coefficients)
            previous, rho = rho, structure.moment(residual @ cross @ residual / 2 / scale, pairs, n_coefficients)[0]
            structure.check(rho)
            if abs(rho - previous) < 1e-10:
                return np.where(lost, np.nan, fit.coefficients + change)
        raise FitError("not_converged", "The correlation did not converge.")

    results: list[Floats | FitError] = []
    within = summed_products(subjects, rows, counts)
    for resample in zip(within, by_size, counts @ subjects.sizes, counts @ structure.pairs, strict=True):
        try:
            results.append(refit(*resample))
        except FitError as error:
            results.append(error)
    return results


def _with_residuals(matrix: Floats, outcome: Outcome, fit: Solution) -> Floats:
    """[X, y − ŷ] times the root precision. Residuals in place of y keep a large mean from costing digits."""
    return by_row(np.sqrt(outcome.precision), np.column_stack([matrix, outcome.response - fit.predictor]))
