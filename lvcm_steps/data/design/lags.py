"""Past values of a covariate, and the choice of how many of them to use (Şentürk & Müller 2008)."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lvcm_steps.data.design.bins import Cells
from lvcm_steps.errors import FitError, StudyError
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


def choose_window(
    cells: Cells, others: Floats, response: Floats, lagged: Callable[[int], Floats], start: range, instrument: bool
) -> WindowChoice:
    """Backward deletion in each bin (§2.4), then the window that most bins reach; the shorter one in a tie.

    All arrays have a row for each cell. `lagged(k)` has a column for each lagged covariate.
    """
    needed = range(start.start, instruments_of(start).stop if instrument else start.stop)
    past = {lag: lagged(lag) for lag in needed}
    complete = ~np.isnan(np.column_stack(list(past.values())).sum(axis=1))
    reached = []
    for place in range(len(cells.times)):
        rows = np.arange(len(complete))[cells.of_bin(place)]
        rows = rows[complete[rows]]
        try:
            reached.append(
                _delete(others[rows], response[rows], {lag: past[lag][rows] for lag in past}, start, instrument)
            )
        except FitError:
            continue  # The bin has no vote; `deleted` counts the others.
    if not reached:
        raise StudyError(
            f'"window: auto" needs bins in which enough subjects have the lags {needed[0]} to {needed[-1]}, and there '
            'are none. Fix "window", lower "max_window", or make "bin" the usual time between visits.'
        )
    votes = Counter(reached)
    best = min(votes, key=lambda lags: (-votes[lags], len(lags), lags.start))
    return WindowChoice(best, {lag: float(np.mean([lag not in lags for lags in reached])) for lag in start})


def _delete(others: Floats, response: Floats, past: dict[int, Floats], lags: range, instrument: bool) -> range:
    def misfit(window: range) -> float:
        columns = np.column_stack([others, *(past[lag] for lag in window)])
        instruments = np.column_stack([others, *(past[lag] for lag in instruments_of(window))]) if instrument else None
        residuals = BinRegression(columns, response, instruments).residuals
        return float(residuals @ residuals)

    def aic(window: range, squares: float) -> float:
        n, p = len(response), len(window) * past[window[0]].shape[1]
        return float(np.log(max(squares, 1e-300) / (n - p)) + 2 * p / n)

    full = misfit(lags)
    while len(lags) > 1:
        # Both partial F statistics have the same denominator, so the smaller is that of the smaller misfit.
        reduced, shorter = min(((misfit(window), window) for window in (lags[:-1], lags[1:])), key=lambda pair: pair[0])
        if aic(shorter, reduced) >= aic(lags, full):
            break
        lags, full = shorter, reduced
    return lags
