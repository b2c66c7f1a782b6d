"""The groups whose mean curves a reader expects, and the times at which a paper would give them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lvcm_steps.data.design.design import Design, DesignFacts
from lvcm_steps.data.design.factors import find_level
from lvcm_steps.data.design.schedule import is_scheduled
from lvcm_steps.data.design.terms import Term
from lvcm_steps.numerics.arrays import Flags, Floats, Ints
from lvcm_steps.study.model import ModelSettings

EVERYONE = "All"
MOST_GROUPS = 7
_MOST_VISITS = 13
_MOST_TIMES = 7
_USUAL_SHARE = 0.2
"""Of the fullest visit. One with fewer rows is a stray one."""

Values = Mapping[str, bool | int | float | str]


def column_of(term: Term, facts: DesignFacts) -> str | None:
    """The factor or the two-valued covariate that a term stands for alone, if there is one."""
    if len(term.factors) != 1:
        return None
    wrapped = re.fullmatch(r"(?:C|factor)\(`?([^`,()]+)`?(?:,.*)?\)", term.factors[0])
    name = wrapped[1] if wrapped else term.factors[0]
    return name if name in facts.levels else None


def grouping_column(facts: DesignFacts) -> str | None:
    """The first with few levels that has a curve of its own."""
    columns = (column_of(term, facts) for term in facts.terms if term.varying)
    return next((name for name in columns if name and len(facts.levels[name]) <= MOST_GROUPS), None)


def profiles_to_show(facts: DesignFacts, settings: ModelSettings) -> Mapping[str, Values]:
    """Those under `predict`; or else each group; or else everyone."""
    if settings.predict:
        return settings.predict
    column = grouping_column(facts)
    return {EVERYONE: {}} if column is None else {level: {column: level} for level in facts.levels[column]}


def rows_of_profile(design: Design, values: Values) -> Flags | None:
    """None if it gives a value that the rows are not grouped by."""
    rows = np.ones(design.subjects.n_rows, dtype=bool)
    for name, value in values.items():
        if name not in design.facts.levels:
            return None
        column = design.covariates[name]
        rows &= (
            column == (find_level(value, column.cat.categories) if column.dtype == "category" else float(value))
        ).to_numpy()
    return rows


@dataclass(frozen=True)
class KeyTimes:
    """The scheduled visits, or some of them; or round times."""

    times: Floats
    are_visits: bool

    @classmethod
    def of(cls, design: Design) -> "KeyTimes":
        if design.facts.cycle or not is_scheduled(design.subjects, design.wave):
            return cls.between(*design.span)
        counts = np.bincount(design.wave)
        later_counts = np.maximum.accumulate(counts[::-1])[::-1]
        visits = design.distinct_times[counts >= _USUAL_SHARE * later_counts]
        if len(visits) > _MOST_VISITS:
            visits = visits[np.unique(np.linspace(0, len(visits) - 1, _MOST_TIMES).round().astype(int))]
        return cls(visits, are_visits=True)

    @classmethod
    def between(cls, first: float, last: float) -> "KeyTimes":
        """The first time too, unless a round one is near it."""
        steps = np.array([1, 2, 3, 5, 10]) * 10 ** np.floor(np.log10((last - first) / _MOST_TIMES))
        step = steps[np.argmax((last - first) / steps < _MOST_TIMES)]
        times = np.clip(np.arange(np.ceil(first / step - 1e-9), np.floor(last / step + 1e-9) + 1) * step, first, last)
        return cls(np.append(first, times) if times[0] - first > 0.6 * step else times, are_visits=False)

    def n_observed(self, design: Design, rows: Flags) -> Ints | None:
        """Among `rows`, the subjects seen at each visit; or, at other times, those not yet seen for the last time."""
        if design.facts.cycle:
            return None
        subject, time = design.subjects.index[rows], design.times[rows]
        if self.are_visits:
            visit = design.distinct_times[design.wave[rows]]
            return np.array([len(np.unique(subject[visit == one])) for one in self.times])
        return np.sum(time[np.diff(subject, append=-1) != 0] >= self.times[:, None], axis=1)
