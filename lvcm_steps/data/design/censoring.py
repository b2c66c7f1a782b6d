"""A response with a limit of detection: which rows are censored, and where."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lvcm_steps.data.design.terms import ABOVE, BELOW, SIDE
from lvcm_steps.data.table.dataset import LIMIT_CELL, Dataset
from lvcm_steps.data.table.expressions import columns_read, with_expression
from lvcm_steps.errors import Notice, StudyError, counted
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.study.families import Limits

_FEWEST_VALUES = 15
_FEWEST_TIES = 8
_LEAST_SHARE = 0.03
_TIMES_THE_NEXT = 4


def censored_values(dataset: Dataset, response: str, limits: Limits) -> tuple[Floats, dict[str, Floats]]:
    """The response, with its limit in each censored row; and the inputs that say which those are."""
    values, side = _with_cells_read(dataset, response)
    inputs = {}
    for key, sign, asked in ((BELOW, -1, limits.below), (ABOVE, 1, limits.above)):
        limit = _limit(dataset, asked, "censored.below" if sign < 0 else "censored.above")
        # The value and its limit may have been rounded differently, as when both are logarithms.
        is_past = (side == 0) & (sign * (values - limit) >= -1e-9 * np.abs(limit))
        values, side = np.where(is_past, limit, values), np.where(is_past, sign, side)
        # A limit that only the censored rows have would make the rows' weights depend on the response.
        if np.isnan(limit[~np.isnan(values)]).any():
            limit = np.full(len(values), np.median(values[side == sign]) if (side == sign).any() else sign * np.inf)
        inputs[key] = np.nan_to_num(limit, nan=sign * np.inf, posinf=np.inf, neginf=-np.inf)
    if (inputs[BELOW] >= inputs[ABOVE]).any():
        raise StudyError('censored: in some rows "below" is not less than "above". Correct the limits.')
    if not np.any((side == 0) & ~np.isnan(values)):
        raise StudyError(f'censored: every row is past its limit. Give the limits on the scale of "{response}".')
    return values, inputs | {SIDE: side}


def _limit(dataset: Dataset, asked: float | str | None, role: str) -> Floats:
    if isinstance(asked, str):
        return with_expression(dataset, asked, role).numbers(asked, role)
    return np.full(len(dataset.frame), np.nan if asked is None else asked)


def _with_cells_read(dataset: Dataset, response: str) -> tuple[Floats, Floats]:
    """A cell such as "<50" gives its number, and its side. An expression that falls with the column turns the side."""

    def response_from(columns: dict[str, Floats]) -> Floats:
        changed = Dataset(dataset.frame.assign(**columns), dataset.origin)
        return with_expression(changed, response, "response").numbers(response, "response")

    numbers, sides = {}, {}
    for name in columns_read(dataset, response, "response"):
        column = dataset.column(name, "response") if dataset.has(name) else pd.Series(dtype=float)
        if column.dtype.kind == "O" and (found := _limit_cells(dataset, column)) is not None:
            numbers[str(column.name)], sides[str(column.name)] = found
    values = response_from(numbers)
    if not sides:
        return values, np.zeros(len(values))
    if len(sides) > 1:
        raise StudyError(f'"{response}" combines columns that each have limits, so it has no limit of its own.')
    ((name, side),) = sides.items()
    inside = response_from({name: numbers[name] - 1e-6 * side * np.maximum(np.abs(numbers[name]), 1e-300)})
    return values, side if dataset.has(response) else np.nan_to_num(np.sign(values - inside))


def _limit_cells(dataset: Dataset, column: pd.Series) -> tuple[Floats, Floats] | None:
    text = column.astype("string").reset_index(drop=True)
    parts = text.str.extract(LIMIT_CELL)
    if not (is_limit := parts[0].notna().to_numpy()).any():
        return None
    if (doubtful := parts[1].str.fullmatch(r"[1-9]\d{0,2},\d{3}").fillna(False).to_numpy(dtype=bool)).any():
        problem = f'"{column.name}" is "{text[doubtful].iloc[0]}", whose comma can be read in two ways. Remove it.'
        raise dataset.origin.fault(column.index[doubtful][0], problem)
    cells = text.mask(is_limit, parts[1].str.replace(",", "."))
    plain = Dataset(pd.DataFrame({column.name: cells.array}, column.index), dataset.origin)
    side = np.where(parts[0].isin(["<", "≤"]), -1.0, 1.0) * is_limit
    return plain.numbers(str(column.name), "response"), side


def tie_notices(name: str, response: Floats) -> Iterator[Notice]:
    """For a continuous response that piles up at either end, as one does when a limit stands in for the value."""
    for key, end in (("below", response.min()), ("above", response.max())):
        n_tied = int(np.count_nonzero(response == end))
        if n_tied < max(_FEWEST_TIES, _LEAST_SHARE * len(response)):
            continue
        counts = np.unique(response, return_counts=True)[1]
        nearest = counts[1:4] if key == "below" else counts[-4:-1]
        if len(counts) >= _FEWEST_VALUES and n_tied >= _TIMES_THE_NEXT * nearest.max():
            yield Notice(
                "tied_at_limit",
                f'"{name}" is {end:g}, its {"least" if key == "below" else "greatest"} value, in '
                f"{counted(n_tied, 'row')} ({100 * n_tied / len(response):.0f} %). If that is a limit of detection, "
                f'taking it as the value biases the curves: use "censored: {{{key}: {end:.12g}}}", with "gee" or '
                '"penalized".',
            )
