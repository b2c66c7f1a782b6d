"""Past values of a covariate, and the choice of how many of them to use (Şentürk & Müller 2008)."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lvcm_steps.data.design.bins import Cells
from lvcm_steps.errors import FitError
from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.smoothing.bin_regression import BinRegression


class History:
    """One covariate's mean for each subject in each bin, from every row that has it."""

    def __init__(self, subject: Ints, bin_index: Ints, values: Floats) -> None:
        self._means = pd.Series(values).groupby([subject, bin_index]).mean()

    def at(self, subject: Ints, bin_index: Ints) -> Floats:
        return self._means.reindex(pd.MultiIndex.from_arrays([subject, bin_index])).to_numpy()


def instruments_of(lags: range) -> range:
    """As many lags again, just before the window: their errors are independent of the window's."""
    return range(lags.stop, lags.stop + len(lags))


@dataclass(frozen=True)
class WindowChoice:
    """`deleted` is the share of the bins in which each starting lag was deleted."""

    lags: range
    deleted: dict[int, float]


@dataclass(frozen=True)
class Regressors:
    """Columns (cells, k), and the same with each lag replaced by its instrument."""

    columns: Floats
    instruments: Floats

    def __add__(self, other: "Regressors") -> "Regressors":
        return Regressors(np.hstack([self.columns, other.columns]), np.hstack([self.instruments, other.instruments]))

    def __getitem__(self, rows: Ints) -> "Regressors":
        return Regressors(self.columns[rows], self.instruments[rows])


def choose_window(
    cells: Cells, others: Regressors, response: Floats, lagged: Callable[[range], Regressors], start: range
) -> WindowChoice | None:
    """Backward deletion in each bin (§2.4), then the window that most bins reach; the shorter one in a tie.

    `lagged` gives the columns of a window. None if no bin has enough subjects.
    """
    whole = others + lagged(start)
    complete = ~np.isnan(np.sum(whole.columns + whole.instruments, axis=1))
    reached = []
    for place in range(len(cells.times)):
        rows = np.arange(len(complete))[cells.of_bin(place)]
        try:
            reached.append(_delete(others, response, lagged, start, rows[complete[rows]]))
        except FitError:
            continue  # The bin has no vote; `deleted` counts the others.
    if not reached:
        return None
    votes = Counter(reached)
    best = min(votes, key=lambda lags: (-votes[lags], len(lags), lags.start))
    return WindowChoice(best, {lag: float(np.mean([lag not in lags for lags in reached])) for lag in start})


def _delete(
    others: Regressors, response: Floats, lagged: Callable[[range], Regressors], lags: range, rows: Ints
) -> range:
    def misfit(window: range) -> float:
        both = others[rows] + lagged(window)[rows]
        residuals = BinRegression(both.columns, response[rows], both.instruments).residuals
        return float(residuals @ residuals)

    def aic(window: range, squares: float) -> float:
        n, p = len(rows), lagged(window).columns.shape[1]
        return float(np.log(max(squares, 1e-300) / (n - p)) + 2 * p / n)

    full = misfit(lags)
    while len(lags) > 1:
        # Both partial F statistics have the same denominator, so the smaller is that of the smaller misfit.
        reduced, shorter = min(((misfit(window), window) for window in (lags[:-1], lags[1:])), key=lambda pair: pair[0])
        if aic(shorter, reduced) >= aic(lags, full):
            break
        lags, full = shorter, reduced
    return lags
