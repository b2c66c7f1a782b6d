"""A covariate profile, as rows of the design at any times."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import Design
from lvcm_steps.data.design.factors import find_level
from lvcm_steps.data.design.groups import Values
from lvcm_steps.data.design.new_rows import NewRows
from lvcm_steps.data.design.splitting import centred_columns
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.data.table.expressions import evaluate
from lvcm_steps.data.table.syntax import names_in
from lvcm_steps.errors import StudyError, quoted, suggestion
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.groups import BLOCK_VALUES
from lvcm_steps.study.model import ModelSettings

_OWN_OFFSET = "lvcm:offset"


@dataclass(frozen=True)
class Cases:
    """At some of the times asked for, the `terms` (times, cases, terms) and the `offset` (times, cases)."""

    places: slice
    terms: Floats
    offset: Floats


class Profile:
    """Values are in the data's own units. A lagged covariate has its value at every lag.

    A centred covariate that is left out stays at its mean. The others that are left out are `averaged`: the profile
    has a case for each combination of them in the data, and `shares` (cases,) count each subject once.
    """

    def __init__(self, values: Values, design: Design, settings: ModelSettings) -> None:
        self._design = design
        self._time = design.facts.origin.time
        self._new_rows = NewRows(design, settings)
        in_offset = _columns_of_offset(design, settings)
        needed = list(dict.fromkeys([*self._new_rows.variables, *in_offset]))
        self.is_curve = bool(design.varying) or (self._time in needed and self._time not in values)
        if self.is_curve and self._time in values:
            raise StudyError(f'"{self._time}" is the time, which the prediction runs over. Remove it.')
        for name in values:
            if name not in needed:
                raise StudyError(f'the model does not use "{name}". {suggestion(name, needed)}')
        self._values = {name: self._checked(name, value) for name, value in values.items()}
        self.averaged = [name for name in needed if name not in (*values, self._time, *centred_columns(settings))]
        self._cases, self.shares = self._distinct_cases(in_offset)

        self._follows_time = self._time in needed or any(rule.bandwidth is not None for rule in design.facts.centring)
        (trial,) = self.cases(design.distinct_times[[0]])
        if not (np.isfinite(trial.terms).all() and np.isfinite(trial.offset).all()):
            raise StudyError("a term or the offset is undefined at these values. Choose others.")

    def cases(self, times: Floats) -> Iterator[Cases]:
        """A few times at once, so that memory does not grow with times and cases together."""
        at_once = max(1, BLOCK_VALUES // (len(self.shares) * len(self._design.terms)))
        steady = None if self._follows_time else self._steady
        for start in range(0, len(times), at_once):
            some = times[start : start + at_once]
            parts = (np.broadcast_to(part, (len(some), *part.shape[1:])) for part in steady or self._built(some))
            yield Cases(slice(start, start + len(some)), *parts)

    def mean_terms(self, times: Floats) -> tuple[Floats, Floats]:
        """The terms (T, terms) and the offset (T,), averaged over the cases."""
        if not self._follows_time and len(times) > 1:
            terms, offset = self.mean_terms(times[:1])
            return np.repeat(terms, len(times), axis=0), np.repeat(offset, len(times))
        means = [(self.shares @ cases.terms, cases.offset @ self.shares) for cases in self.cases(times)]
        return np.concatenate([terms for terms, _ in means]), np.concatenate([offset for _, offset in means])

    @cached_property
    def _steady(self) -> tuple[Floats, Floats]:
        return self._built(self._design.distinct_times[:1])

    def _checked(self, name: str, value: bool | int | float | str) -> object:
        column = self._design.covariates.get(name)
        if column is not None and isinstance(column.dtype, pd.CategoricalDtype):
            if (level := find_level(value, column.cat.categories)) is not None:
                return level
            raise StudyError(f'"{name}" has no level "{value}". {suggestion(value, map(str, column.cat.categories))}')
        try:
            return float(value)
        except ValueError:
            raise StudyError(f'"{name}" is numeric, but the profile gives "{value}".') from None

    def _distinct_cases(self, in_offset: tuple[str, ...]) -> tuple[pd.DataFrame, Floats]:
        design = self._design
        columns = {name: design.covariates[name] for name in self.averaged if name in design.covariates}
        for term in design.terms:
            if term.column in columns:
                raise StudyError(f'"{term.column}" is lagged, so the profile needs a value for it.')
        if only_in_offset := [name for name in self.averaged if name not in columns]:
            if not set(in_offset) <= set(self.averaged):
                raise StudyError(f"the offset needs a value for {quoted(only_in_offset)} too.")
            columns[_OWN_OFFSET] = pd.Series(design.inputs["offset"])
        if not columns:
            return pd.DataFrame(index=[0]), np.ones(1)
        shares = pd.Series(design.subjects.equal_weights).groupby(list(columns.values()), observed=True).sum()
        return shares.index.set_names(list(columns)).to_frame(index=False), shares.to_numpy()

    def _built(self, times: Floats) -> tuple[Floats, Floats]:
        """The terms (T, cases, terms) and the offset (T, cases)."""
        n_cases = len(self._cases)
        frame = self._cases.take(np.tile(np.arange(n_cases), len(times))).reset_index(drop=True)
        frame = frame.assign(**{self._time or "": np.repeat(times, n_cases), **self._values})
        centres = {name: np.repeat(centre, n_cases) for name, centre in self._new_rows.centres(times).items()}
        frame = frame.assign(**{name: centre for name, centre in centres.items() if name not in frame})
        terms, offset = self._new_rows.terms(frame, centres), self._offset(frame)
        return terms.reshape(len(times), n_cases, -1), offset.reshape(len(times), n_cases)

    def _offset(self, frame: pd.DataFrame) -> Floats:
        facts = self._design.facts
        if _OWN_OFFSET in frame:
            return frame[_OWN_OFFSET].to_numpy()
        if facts.offset is None:
            return np.zeros(len(frame))
        return evaluate(Dataset(frame, facts.origin), facts.offset, "offset").to_numpy()


def _columns_of_offset(design: Design, settings: ModelSettings) -> tuple[str, ...]:
    if design.facts.offset is not None:
        return tuple(names_in(design.facts.offset).used)
    if offset := settings.row_inputs().get("offset"):
        raise StudyError(
            f'the offset "{offset}" depends on other rows than its own, so a profile does not settle it. '
            "Compute it in data.derive, and give the profile a value for that column."
        )
    return ()
