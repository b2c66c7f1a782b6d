"""A design that the study file describes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr

from lvcm_steps.data.design.terms import INTERCEPT
from lvcm_steps.errors import StudyError, located, suggestion
from lvcm_steps.numerics.arrays import Flags, Floats
from lvcm_steps.numerics.equations.families import FAMILIES
from lvcm_steps.numerics.equations.family import VarianceFamily
from lvcm_steps.numerics.equations.links import LINKS
from lvcm_steps.numerics.ranks.links import RANK_LINKS
from lvcm_steps.simulation.generator import Generator, serial_process
from lvcm_steps.study.families import SIMULATED_FAMILY_RULES, Limits
from lvcm_steps.study.simulation import Cell, Covariate, CustomDesign

_MOST_ROWS = 20_000_000
_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "minimum", "maximum", "where")


class Custom(Generator):
    """Responses other than Gaussian take their correlation from a Gaussian copula, so the curves are marginal."""

    def __init__(self, settings: CustomDesign, cell: Cell) -> None:
        self._settings = settings
        self._n_subjects = cell.subjects
        self.link = settings.link or SIMULATED_FAMILY_RULES[settings.family].links[0]
        self.scale_name = f"the {self.link} link"
        if settings.family not in FAMILIES:
            self.scale_name = f"the transformation model with {self.scale_name}"
        span = settings.visits.at or settings.visits.range or ()
        self._first, self._last = span[0], span[-1]

    def draw(self, random: np.random.Generator) -> pd.DataFrame:
        settings = self._settings
        time, seen = self._visits(random)
        covariates, confounding = {}, np.zeros(time.shape)
        for name, covariate in settings.covariates.items():
            covariates[name], shared_error = _covariate_and_error(covariate, random, time.shape)
            confounding += shared_error
        error, noise = self._errors(random, time)
        for name, covariate in settings.covariates.items():
            if covariate.reacts:
                covariates[name] += covariate.reacts * np.pad(noise[:, :-1], ((0, 0), (1, 0)))
        columns: dict[str, Any] = {"id": np.nonzero(seen)[0] + 1, "t": time[seen]}
        columns |= {name: np.broadcast_to(values, time.shape)[seen] for name, values in covariates.items()}
        predictor = np.zeros(len(columns["t"]))
        for term in settings.curves:
            factors = [] if term == INTERCEPT else [columns[name] for name in term.split(":")]
            predictor += self.truth(term, columns["t"]) * np.prod(factors, axis=0)
        frame = pd.DataFrame(columns | {"y": self._response(predictor, (error + confounding)[seen])})
        return frame if settings.leaving is None else _until_leaving(frame, settings.leaving, random)

    def _errors(self, random: np.random.Generator, time: Floats) -> tuple[Floats, Floats]:
        """The whole errors (n, m), and the noise in them."""
        errors = self._settings.errors
        serial = serial_process(random, np.exp(-(errors.decay or 1) * np.diff(time, axis=1)))
        error = errors.intercept * random.standard_normal((len(time), 1)) + errors.serial * serial
        noise = errors.noise * random.standard_normal(time.shape)
        error += noise
        if errors.slope:
            error += errors.slope * random.standard_normal((len(time), 1)) * (time - self._first)
        if errors.scale is not None:
            with located("simulate.errors.scale"):
                error *= _evaluated(errors.scale, time)
        return error, noise

    def truth(self, term: str, times: Floats) -> Floats:
        settings, factors = self._settings, set(term.split(":"))
        if term != INTERCEPT and not factors <= set(settings.covariates):
            advice = suggestion(term, [INTERCEPT, *settings.covariates])
            raise StudyError(f'the design has no true curve for the term "{term}". {advice}')
        values = np.zeros(len(times))
        for name, expression in settings.curves.items():
            if set(name.split(":")) == factors:
                with located(f"simulate.curves.{name}"):
                    values += _evaluated(expression, times)
        return values

    def grid(self, count: int) -> Floats:
        if self._settings.visits.at:
            return np.linspace(self._first, self._last, count)
        # Random times never reach the very ends.
        return self._first + (self._last - self._first) * (np.arange(count) + 0.5) / count

    def _visits(self, random: np.random.Generator) -> tuple[Floats, Flags]:
        """Times (n, m) in order, and which of them are seen."""
        settings, n_subjects = self._settings, self._n_subjects
        counts = np.atleast_1d(settings.visits.count or len(settings.visits.at or ()))
        shape = (n_subjects, counts[-1])
        if n_subjects * counts[-1] > _MOST_ROWS:
            raise StudyError(
                f"simulate: a study would have more than {_MOST_ROWS:,} rows. Use fewer subjects or visits."
            )
        seen = np.arange(counts[-1]) < random.integers(counts[0], counts[-1], (n_subjects, 1), endpoint=True)
        if settings.visits.at:
            time = np.broadcast_to(np.array(settings.visits.at), shape)
            if settings.visits.jitter:
                gaps = np.diff(settings.visits.at, prepend=-np.inf, append=np.inf)
                room = settings.visits.jitter * np.minimum(gaps[:-1], gaps[1:])
                time = np.clip(time + room * random.uniform(-1, 1, shape), self._first, self._last)
        else:
            time = np.sort(np.where(seen, random.uniform(self._first, self._last, shape), self._last), axis=1)
        leaves = random.random((n_subjects, 1)) < settings.dropout
        seen &= ~leaves | (time <= random.uniform(self._first, self._last, (n_subjects, 1)))
        return time, seen & (random.random(shape) >= np.array(settings.missing))

    def _response(self, predictor: Floats, error: Floats) -> Floats:
        settings = self._settings
        spread = np.linalg.norm([settings.errors.intercept, settings.errors.serial, settings.errors.noise])
        if settings.family not in FAMILIES:
            return predictor + RANK_LINKS[self.link].threshold(ndtr(-error / spread))
        if not isinstance(family := FAMILIES[settings.family], VarianceFamily):
            return 1.0 + np.digitize(predictor + logit(ndtr(error / spread)), settings.thresholds)
        with np.errstate(all="ignore"):
            mean = LINKS[self.link].mean(predictor)
        if len(mean) and not family.holds(mean):
            raise StudyError(f"simulate.curves: they give means that a {settings.family} response cannot have.")
        response = family.draw(mean, error, float(spread), settings.dispersion or 1)
        limits = settings.censored or Limits()
        return np.clip(
            response,
            float(-np.inf if limits.below is None else limits.below),
            float(np.inf if limits.above is None else limits.above),
        )


def _until_leaving(frame: pd.DataFrame, chance: str, random: np.random.Generator) -> pd.DataFrame:
    """After each row, a subject leaves with the `chance` that the row's columns give."""
    with located("simulate.leaving"):
        chances = _evaluated(chance, frame["t"].to_numpy(), {str(name): frame[name].to_numpy() for name in frame})
        if chances.min(initial=0) < 0 or chances.max(initial=0) > 1:
            raise StudyError(f'"{chance}" is not a chance from 0 to 1 in every row.')
    leaves = pd.Series(random.random(len(frame)) < chances)
    return frame[leaves.groupby(frame["id"]).cumsum() == leaves].reset_index(drop=True)


def _evaluated(expression: str, times: Floats, columns: Mapping[str, Floats] | None = None) -> Floats:
    names = {**(columns or {}), "t": times, "pi": np.pi} | {name: getattr(np, name) for name in _FUNCTIONS}
    try:
        with np.errstate(all="ignore"):
            values = np.broadcast_to(np.asarray(eval(expression, {"__builtins__": {}}, names), float), times.shape)
    except NameError as error:
        raise StudyError(
            f'"{expression}" uses the unknown name "{error.name}". {suggestion(error.name, names)}'
        ) from None
    except Exception as error:  # The expression is the user's code, and may raise anything.
        raise StudyError(f'"{expression}" cannot be computed: {error}. Write a power as t**2.') from None
    if not np.isfinite(values).all():
        raise StudyError(f'"{expression}" is not a number at every time.')
    return values


def _covariate_and_error(
    covariate: Covariate, random: np.random.Generator, shape: tuple[int, ...]
) -> tuple[Floats, Floats | float]:
    """The error is unrelated to the covariate at the same visit, so the true curve stays the effect at each time."""
    if not covariate.stable:
        return _covariate(covariate, random, shape if covariate.changes else (shape[0], 1)), 0
    usual, passing = random.standard_normal((shape[0], 1)), random.standard_normal(shape)
    of_usual, of_passing = np.sqrt([covariate.stable, 1 - covariate.stable])
    values = (covariate.mean or 0) + (covariate.sd or 1) * (of_usual * usual + of_passing * passing)
    return values, covariate.between * (of_passing * usual - of_usual * passing)


def _covariate(covariate: Covariate, random: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    if covariate.subjects is not None:
        if covariate.subjects >= shape[0]:
            raise StudyError(f'simulate.covariates: "subjects: {covariate.subjects}" leaves no one in the other group.')
        return (np.arange(shape[0]) < covariate.subjects).astype(float).reshape(shape)
    if covariate.distribution == "binary":
        return (random.random(shape) < (covariate.mean or 0.5)).astype(float)
    mean, sd = covariate.mean or 0, covariate.sd or 1
    if covariate.distribution == "lognormal":
        log_variance = np.log1p((sd / (mean or 1)) ** 2)
        return (mean or 1) * np.exp(np.sqrt(log_variance) * random.standard_normal(shape) - log_variance / 2)
    if covariate.distribution == "uniform":
        return mean + sd * np.sqrt(3) * random.uniform(-1, 1, shape)
    return mean + sd * random.standard_normal(shape)
