"""One model's stages, from its design to its tables. A stage that is handed a Failure hands it on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import DesignFacts
from lvcm_steps.errors import FitError, Notice, short_of_rows
from lvcm_steps.inference import infer as inference
from lvcm_steps.inference.bootstrap import Resamples, resample
from lvcm_steps.inference.estimates import Fitted
from lvcm_steps.inference.infer import Inference
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.inference.small_sample import FixedDf
from lvcm_steps.methods.common.dropout_weights import with_weights_told
from lvcm_steps.methods.common.leaving import dropout_notices
from lvcm_steps.methods.exhibits.residuals import residual_exhibits
from lvcm_steps.methods.protocol import Fit, Method, Selection, Stored
from lvcm_steps.methods.results import Initial, Summary

T = TypeVar("T")
Earlier = TypeVar("Earlier")


@dataclass(frozen=True)
class Failure:
    code: str
    message: str


@dataclass(frozen=True)
class Estimate:
    fit: Fit
    summary: Summary


@dataclass(frozen=True)
class Validation:
    """`cv` is Σ (y − ŷ₍₋ᵢ₎)²/(n·nᵢ) over `folds` of units; None if some rows cannot be predicted.

    `folds` is None for a method that predicts no mean. The tables are this model's rows of those results.
    """

    cv: float | None
    folds: int | None
    diagnostics: pd.DataFrame
    subject_effects: pd.DataFrame
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class ModelRun:
    """Everything that one model's stages produced. Nothing else depends on the validation, so it can wait."""

    method: str
    facts: DesignFacts
    initial: Initial | Failure | None
    selection: Selection | Failure
    summary: Summary | Failure
    validation: Callable[[], Validation | Failure]
    inference: Inference | Failure
    fit: Fit | None = None
    """Only if the stages ran in memory."""


def check(method: Method) -> None:
    with short_of_rows(method.design.facts.shortage):
        method.check()
    method.estimands()


def initial(method: Method) -> Initial | Failure:
    return _attempt(method.initial)


def select(method: Method, start: Initial | Failure | None) -> Selection | Failure:
    return start if isinstance(start, Failure) else _attempt(method.select)


def estimate(method: Method, selection: Selection | Failure) -> Estimate | Failure:
    def fit_and_describe(selection: Selection) -> Estimate:
        fit = selection.finish() if selection.finish else method.fit(selection.tuning)
        return Estimate(fit, with_weights_told(fit.summary(), method.design))

    return _unless_failed(fit_and_describe, selection)


def restore(method: Method, selection: Selection | Failure, stored: Stored | Failure) -> Fit | Failure:
    if isinstance(selection, Failure):
        return selection
    return _unless_failed(partial(method.restore, selection.tuning), stored)


def fit_of(estimate: Estimate | Failure) -> Fit | Failure:
    return estimate if isinstance(estimate, Failure) else estimate.fit


def validate(method: Method, fit: Fit | Failure) -> Validation | Failure:
    def score(fit: Fit) -> Validation:
        held_out, details = fit.held_out(), fit.details()
        cv = np.nan if held_out is None else float(method.design.subjects.equal_weights @ held_out.errors**2)
        exhibits = [*details.exhibits, *(residual_exhibits(method.design, details.rows) if details.rows else ())]
        tables = [
            exhibit.points.assign(
                figure=exhibit.name, title=exhibit.title, caption=exhibit.caption, style=exhibit.style
            )
            for exhibit in exhibits
        ]
        diagnostics = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
        folds = None if held_out is None else held_out.folds
        notices = tuple(dropout_notices(method.design, method.settings, details.allows_for_dropout))
        return Validation(cv if np.isfinite(cv) else None, folds, diagnostics, details.subject_effects, notices)

    return _unless_failed(score, fit)


def bootstrap(method: Method, fit: Fit | Failure, replicates: range) -> Resamples | Failure:
    def draw(fit: Fit) -> Resamples:
        return resample(fit.refit, method.design.units, len(fit.coefficients), method.settings.seed, replicates)

    return _unless_failed(draw, fit)


def infer(method: Method, fit: Fit | Failure, resamples: Resamples | Failure | None) -> Inference | Failure:
    if isinstance(resamples, Failure):
        return resamples

    def tabulate(fit: Fit) -> Inference:
        settings, fitted = method.settings, Fitted(fit.readout, fit.coefficients, resamples)
        if settings.inference == "bootstrap" and resamples is not None:
            description = (
                f"Intervals and tests use the standard errors of {settings.bootstrap:,} {method.design.unit} resamples "
                "and normal quantiles. They treat the smoothing as known."
            )
            sampling = Sampling(fitted.readout, fitted.coefficients, resamples, FixedDf(), description)
        else:
            sampling = fit.sampling()
        return inference.infer(method.design.on_cycle, settings, method.estimands(), fitted, sampling)

    return _unless_failed(tabulate, fit)


def run_model(method: Method) -> ModelRun:
    """Every stage in memory, for a model that has passed `check`."""
    start = initial(method) if method.settings.has_initial else None
    if isinstance(start, Initial):
        method = replace(method, known_initial=start)
    selection = select(method, start)
    estimated = estimate(method, selection)
    fit, replicates = fit_of(estimated), range(method.settings.bootstrap)
    return ModelRun(
        method=method.settings.method,
        facts=method.design.facts,
        initial=start,
        selection=selection,
        summary=estimated if isinstance(estimated, Failure) else estimated.summary,
        validation=cache(partial(validate, method, fit)),
        inference=infer(method, fit, bootstrap(method, fit, replicates) if replicates else None),
        fit=None if isinstance(fit, Failure) else fit,
    )


def _unless_failed(stage: Callable[[Earlier], T], earlier: Earlier | Failure) -> T | Failure:
    return earlier if isinstance(earlier, Failure) else _attempt(partial(stage, earlier))


def _attempt(stage: Callable[[], T]) -> T | Failure:
    try:
        return stage()
    except FitError as error:
        return Failure(error.code, str(error))
    except np.linalg.LinAlgError as error:
        return Failure("singular", f"A matrix of the fit is singular ({error}). Use fewer terms or a smaller size.")
