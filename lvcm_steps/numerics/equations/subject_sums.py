"""Fits of a linear model under subject counts, from each subject's cross-products alone."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.numerics.arrays import Counts, Floats, Ints
from lvcm_steps.numerics.covariances.exchangeable import Exchangeable
from lvcm_steps.numerics.equations.row_blocks import RowBlocks
from lvcm_steps.numerics.equations.solving import MOST_ITERATIONS, Outcome, Solution
from lvcm_steps.numerics.groups import BLOCK_VALUES
from lvcm_steps.numerics.linear import column_scales, solve

_FEW_RESAMPLES = 3


def summed_products(rows: Floats, counts: Counts) -> Floats:
    """The upper triangle of Σᵢ counts[b, i] · ZᵢᵀZᵢ: rows (n, size, k) and counts (B, n) to (B, k(k + 1)/2)."""
    width, upper = rows.shape[2], _triangle(rows.shape[2])[0]
    if len(counts) <= _FEW_RESAMPLES:
        weighted = (rows if (own == 1).all() else rows * np.sqrt(own, dtype=float)[:, None, None] for own in counts)
        return np.array([(own.reshape(-1, width).T @ own.reshape(-1, width)).take(upper) for own in weighted])
    products = rows.transpose(0, 2, 1) * rows if rows.shape[1] == 1 else rows.transpose(0, 2, 1).copy() @ rows
    return counts.astype(float) @ products.reshape(len(rows), -1).take(upper, axis=1)


def unpacked(triangles: Floats) -> Floats:
    """(..., k(k + 1)/2) to (..., k, k)."""
    return triangles.take(_triangle(math.isqrt(2 * triangles.shape[-1]))[1], axis=-1)


@cache
def _triangle(width: int) -> tuple[Ints, Ints]:
    """The flat places of the upper triangle, and each entry's place in that triangle."""
    first, second = np.triu_indices(width)
    places = np.empty((width, width), dtype=np.int64)
    places[first, second] = places[second, first] = np.arange(len(first))
    return first * width + second, places


def refit_held(
    matrix: RowBlocks, outcome: Outcome, fit: Solution, counts: Counts, penalty: Floats | None = None
) -> Floats:
    """Coefficients (B, p) at the fit's own working correlation; NaN where a resample leaves one undetermined."""
    root_weight = np.sqrt(outcome.precision * outcome.subjects.spread(outcome.emphasis))
    width = matrix.n_columns + 1
    totals = np.zeros((len(counts), math.comb(width + 1, 2)))
    squares = np.zeros(width)
    for block, rows in _with_residuals(matrix, outcome, fit).whitened(root_weight, fit.whitener):
        squares += np.einsum("ij,ij->j", rows, rows)
        for batch in block.groups.batches(width**2):
            totals += summed_products(batch.stack(rows), counts[:, block.members][:, batch.members])
    penalty = np.zeros((width - 1, width - 1)) if penalty is None else penalty
    scales = column_scales(np.diag(squares[:-1]) + penalty)
    pull = penalty @ fit.coefficients
    refits = np.empty((len(counts), matrix.n_columns))
    for refit, products in zip(refits, map(unpacked, totals), strict=True):
        change, lost = solve(products[:-1, :-1] + penalty, products[:-1, -1] - pull, scales)
        refit[:] = np.where(lost, np.nan, fit.coefficients + change)
    return refits


@dataclass(frozen=True)
class ExchangeableFit:
    """`coefficients` is NaN where the sample leaves one undetermined."""

    coefficients: Floats
    rho: float


def fit_exchangeable(
    matrix: RowBlocks, outcome: Outcome, start: Solution, counts: Counts, structure: Exchangeable
) -> list[ExchangeableFit | FitError]:
    """The fit for each row of `counts`, with ρ and the scale estimated afresh. Subjects have equal emphasis.

    With sᵢ a subject's column sums, (1 − ρ)·ZᵢᵀRᵢ⁻¹Zᵢ = ZᵢᵀZᵢ − ρ/(1 + (nᵢ − 1)ρ)·sᵢsᵢᵀ, so the products of
    sums are kept for each subject size, and an iteration never returns to the subjects.
    """
    subjects, n_coefficients = outcome.subjects, matrix.n_columns
    sizes, width = np.unique(subjects.sizes), n_coefficients + 1
    entries = math.comb(width + 1, 2)
    if len(counts) > 1 and len(counts) * len(sizes) * entries > 10 * BLOCK_VALUES:
        halves = np.array_split(counts, 2)
        return [refit for half in halves for refit in fit_exchangeable(matrix, outcome, start, half, structure)]
    within = np.zeros((len(counts), entries))
    by_size = np.zeros((len(counts), len(sizes), entries))
    totals, squares = np.zeros((len(counts), 2)), np.zeros(width)
    for block, rows in _with_residuals(matrix, outcome, start).weighted(np.sqrt(outcome.precision)):
        squares += np.einsum("ij,ij->j", rows, rows)
        sums = block.groups.sum(rows)
        for batch in block.groups.batches(width**2):
            drawn = counts[:, block.members][:, batch.members]
            within += summed_products(batch.stack(rows), drawn)
            by_size[:, np.searchsorted(sizes, batch.size)] += summed_products(sums[batch.members, None], drawn)
            totals += np.outer(drawn.sum(axis=1), [batch.size, batch.size * (batch.size - 1) / 2])
    scales = column_scales(np.diag(squares[:-1]))

    def refit(within: Floats, between: Floats, n_rows: float, pairs: float) -> ExchangeableFit:
        rho = start.correlation[0] if len(start.correlation) else 0.0
        own, cross = unpacked(within), unpacked(between.sum(axis=0) - within)
        for _ in range(MOST_ITERATIONS):
            products = unpacked(within - rho / (1 + (sizes - 1) * rho) @ between)
            change, lost = solve(products[:-1, :-1], products[:-1, -1], scales)
            residual = np.append(-change, 1)
            scale = residual @ own @ residual / (n_rows - n_coefficients)
            previous = rho
            rho = structure.moment(residual @ cross @ residual / 2 / scale, pairs, n_coefficients)[0]
            structure.check(rho)
            if abs(rho - previous) < 1e-10:
                return ExchangeableFit(np.where(lost, np.nan, start.coefficients + change), rho)
        raise FitError("not_converged", "The exchangeable correlation did not converge. Try a simpler model.")

    results: list[ExchangeableFit | FitError] = []
    for resample in zip(within, by_size, *totals.T, strict=True):
        try:
            results.append(refit(*resample))
        except FitError as error:
            results.append(error)
    return results


def _with_residuals(matrix: RowBlocks, outcome: Outcome, fit: Solution) -> RowBlocks:
    """[X, y − ŷ]. Residuals in place of y keep a large mean from costing digits."""
    residuals = outcome.response - fit.predictor
    return matrix.map(lambda block, rows: np.column_stack([rows, residuals[block.rows]]), extra_columns=1)
