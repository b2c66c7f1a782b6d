"""The mean response of a covariate profile."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from lvcm_steps.data.design.centring import Centring
from lvcm_steps.data.design.design import Design
from lvcm_steps.data.design.factors import find_level
from lvcm_steps.data.design.formulas import Formulas
from lvcm_steps.data.design.prepare import centred
from lvcm_steps.data.design.term_code import as_given
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.data.table.expressions import evaluate
from lvcm_steps.data.table.syntax import names_in
from lvcm_steps.errors import StudyError, quoted, suggestion
from lvcm_steps.inference.estimands import Estimand, Part
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.equations.links import Link
from lvcm_steps.study.model import ModelSettings

Values = Mapping[str, bool | int | float | str]


def prediction(name: str, values: Values, design: Design, settings: ModelSettings, link: Link) -> Estimand:
    profile = Profile(values, design, settings)
    parts = tuple(Part(term.name, partial(profile.term, column)) for column, term in enumerate(design.terms))
    return Estimand(name, "prediction", profile.is_curve, parts, profile.offset, link)


class Profile:
    """Values are in the data's own units.

    A centred covariate that is left out stays at its mean. A lagged one has its value at every lag.
    """

    def __init__(self, values: Values, design: Design, settings: ModelSettings) -> None:
        self._design = design
        self._offset = design.facts.offset
        self._time = design.facts.origin.time
        if self._offset is None and (offset := settings.row_inputs().get("offset")):
            raise StudyError(
                f'the offset "{offset}" depends on other rows than its own, so a profile does not settle it. '
                "Compute it in data.derive, and give the profile a value for that column."
            )
        formulas = Formulas.of(settings)
        used = list(formulas.variables(design.covariates.columns))
        needed = list(dict.fromkeys([*used, *(names_in(self._offset).used if self._offset else ())]))
        self.is_curve = bool(design.varying) or (self._time in needed and self._time not in values)
        if self.is_curve and self._time in values:
            raise StudyError(f'"{self._time}" is the time, which the prediction runs over. Remove it.')
        for name in values:
            if name not in needed:
                raise StudyError(f'the model does not use "{name}". {suggestion(name, needed)}')
        if missing := [name for name in needed if name not in (*values, self._time, *settings.center)]:
            raise StudyError(f"the profile needs a value for {quoted(missing)}.")
        self._values = {name: self._checked(name, value) for name, value in values.items()}

        fitted = centred(design.covariates, design.facts.centring, design.subjects, design.time)
        self._types = fitted.dtypes[used]
        self._matrix_of = formulas.for_new_rows(fitted)
        built = [term.name for term in formulas.build(fitted)[0]]
        self._columns = [built.index(term.column or term.name) for term in design.terms]
        self._matrices: dict[bytes, Floats] = {}
        trial = design.distinct_times[[0]]
        if not np.isfinite([*self.terms(trial)[0], *self.offset(trial)]).all():
            raise StudyError("a term or the offset is undefined at these values. Choose others.")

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

    def _frame(self, times: Floats) -> pd.DataFrame:
        """The profile at each time, in the data's own units."""
        frame = pd.DataFrame({self._time or "": times, **self._values}, index=pd.RangeIndex(len(times)))
        left_out = [rule for rule in self._design.facts.centring if rule.column not in frame]
        return frame.assign(**{rule.column: self._centre(rule, times) for rule in left_out})

    def _centre(self, rule: Centring, times: Floats) -> Floats:
        design = self._design
        return rule.at(times, design.subjects, design.time, design.covariates[rule.column].to_numpy())

    def terms(self, times: Floats) -> Floats:
        """The profile's row of the design at each time, (T, terms)."""
        if times.tobytes() not in self._matrices:
            frame = self._frame(times).astype(self._types)
            for rule in self._design.facts.centring:
                frame[as_given(rule.column)] = frame[rule.column]
                frame[rule.column] = (
                    frame[rule.column] - self._centre(rule, times) if rule.column in self._values else 0.0
                )
            self._matrices[times.tobytes()] = self._matrix_of(frame)[:, self._columns]
        return self._matrices[times.tobytes()]

    def term(self, column: int, times: Floats) -> Floats:
        return self.terms(times)[:, column]

    def offset(self, times: Floats) -> Floats:
        if self._offset is None:
            return np.zeros(len(times))
        return evaluate(Dataset(self._frame(times), self._design.facts.origin), self._offset, "offset").to_numpy()
