"""The mean response of a covariate profile."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from lvcm_steps.data.dataset import Dataset
from lvcm_steps.data.design import Design
from lvcm_steps.data.expressions import evaluate, names_in
from lvcm_steps.data.factors import find_level
from lvcm_steps.data.formulas import Formulas
from lvcm_steps.data.prepare import centred
from lvcm_steps.errors import StudyError, quoted, suggestion
from lvcm_steps.inference.estimands import Estimand, Part
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.families import Link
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
        self._formulas = Formulas.of(settings)
        self._offset = settings.row_inputs().get("offset")
        self._time = design.facts.origin.time
        used = list(self._formulas.variables(design.covariates.columns))
        self._fitted = centred(design.covariates, design.facts.centring, design.subjects, design.time)[used]
        self._matrices: dict[bytes, Floats] = {}
        needed = list(dict.fromkeys([*used, *self._offset_columns(values)]))
        self.is_curve = bool(design.varying) or (self._time in needed and self._time not in values)
        if self.is_curve and self._time in values:
            raise StudyError(f'"{self._time}" is the time, which the prediction runs over. Remove it.')
        for name in values:
            if name not in needed:
                raise StudyError(f'the model does not use "{name}". {suggestion(name, needed)}')
        if missing := [name for name in needed if name not in (*values, self._time, *settings.center)]:
            raise StudyError(f"the profile needs a value for {quoted(missing)}.")
        self._values = {name: self._checked(name, value) for name, value in values.items()}
        trial = design.distinct_times[[0]]
        if not np.isfinite([*self.terms(trial)[0], *self.offset(trial)]).all():
            raise StudyError("a term or the offset is undefined at these values. Choose others.")

    def _offset_columns(self, values: Values) -> tuple[str, ...]:
        if self._offset is None:
            return ()
        try:
            return (self._offset,) if self._offset in values else names_in(self._offset).used
        except SyntaxError:
            return (self._offset,)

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
        return pd.DataFrame({self._time or "": times, **self._values}, index=pd.RangeIndex(len(times)))

    def terms(self, times: Floats) -> Floats:
        """The profile's row of the design at each time, (T, terms)."""
        if times.tobytes() not in self._matrices:
            design, frame = self._design, self._frame(times)
            for rule in design.facts.centring:
                centre = rule.at(times, design.subjects, design.time, design.covariates[rule.column].to_numpy())
                frame[rule.column] = frame[rule.column] - centre if rule.column in frame else 0.0
            at = frame[list(self._fitted.columns)].astype(self._fitted.dtypes)
            built, matrix = self._formulas.build(self._fitted, at)
            places = {term.name: place for place, term in enumerate(built)}
            self._matrices[times.tobytes()] = matrix[:, [places[term.column or term.name] for term in design.terms]]
        return self._matrices[times.tobytes()]

    def term(self, column: int, times: Floats) -> Floats:
        return self.terms(times)[:, column]

    def offset(self, times: Floats) -> Floats:
        if self._offset is None:
            return np.zeros(len(times))
        return evaluate(Dataset(self._frame(times), self._design.facts.origin), self._offset, "offset").to_numpy()
