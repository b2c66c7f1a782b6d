"""One model's stages, from its design to its tables. A stage that is handed a Failure hands it on."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeVar

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import DesignFacts
from lvcm_steps.errors import FitError
from lvcm_steps.inference import infer as inference
from lvcm_steps.inference.bootstrap import Resamples, resample
from lvcm_steps.inference.infer import Fitted, Inference
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.inference.small_sample import FixedDf
from lvcm_steps.methods.protocol import Estimate, Initial, Method, Selection
from lvcm_steps.stages.diagnostics import residual_exhibits

T = TypeVar("T")


@dataclass(frozen=True)
class Failure:
    code: str
    message: str


@dataclass(frozen=True)
class Validation:
    """`cv` is Σ (y − ŷ₍₋ᵢ₎)²/(n·nᵢ) over `folds` of subjects; None if some rows cannot be predicted.

    `folds` is None for a method that predicts no mean. The tables are this model's rows of those results.
    """

    cv: float | None
    folds: int | None
    diagnostics: pd.DataFrame
    subject_effects: pd.DataFrame


@dataclass(frozen=True)
class ModelRun:
    """Everything that one model's stages produced. Nothing else depends on the validation, so it can wait."""

    method: str
    facts: DesignFacts
    initial: Initial | Failure | None
    selection: Selection | Failure
    estimate: Estimate | Failure
    validation: Callable[[], Validation | Failure]
    inference: Inference | Failure


def check(method: Method) -> None:
    method.check()
    method.estimands()


def initial(method: Method) -> Initial | Failure:
    return _attempt(method.initial)


def take_up(method: Method, start: Initial | Failure | None) -> Method:
    """The method, ready for the stages after `initial`."""
    method.start = start if isinstance(start, Initial) else None
    return method


def select(method: Method, start: Initial | Failure | None) -> Selection | Failure:
    if isinstance(start, Failure):
        return start
    return _attempt(method.select)


def estimate(method: Method, selection: Selection | Failure) -> Estimate | Failure:
    if isinstance(selection, Failure):
        return selection
    return _attempt(lambda: method.estimate(selection.tuning))


def validate(method: Method, selection: Selection | Failure, fit: Estimate | Failure) -> Validation | Failure:
    def score(selection: Selection, fit: Estimate) -> Validation:
        held_out = method.held_out(selection.tuning, fit)
        details = method.details(selection.tuning, fit)
        cv = np.nan if held_out is None else float(method.design.subjects.equal_weights @ held_out.errors**2)
        exhibits = [*details.exhibits, *(residual_exhibits(method.design, details.rows) if details.rows else ())]
        tables = [
            own.points.assign(figure=own.name, title=own.title, caption=own.caption, style=own.style)
            for own in exhibits
        ]
        diagnostics = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
        folds = None if held_out is None else held_out.folds
        return Validation(cv if np.isfinite(cv) else None, folds, diagnostics, details.subject_effects)

    return _after_fit(score, selection, fit)


def bootstrap(
    method: Method, selection: Selection | Failure, fit: Estimate | Failure, replicates: range
) -> Resamples | Failure:
    def draw(selection: Selection, fit: Estimate) -> Resamples:
        refit = partial(method.refit, selection.tuning, fit)
        return resample(refit, method.design.subjects.count, len(fit.coefficients), method.settings.seed, replicates)

    return _after_fit(draw, selection, fit)


def infer(
    method: Method, selection: Selection | Failure, fit: Estimate | Failure, resamples: Resamples | Failure | None
) -> Inference | Failure:
    if isinstance(resamples, Failure):
        return resamples

    def tabulate(selection: Selection, fit: Estimate) -> Inference:
        settings, readout = method.settings, method.readout(selection.tuning)
        if settings.inference == "bootstrap" and resamples is not None:
            description = (
                f"Intervals and tests use the standard errors of {settings.bootstrap:,} subject resamples and normal "
                "quantiles. They treat the smoothing as known."
            )
            sampling = Sampling(readout, fit.coefficients, resamples, FixedDf(), description)
        else:
            sampling = method.sampling(selection.tuning, fit)
        estimands = method.estimands()
        return inference.infer(
            method.design, settings, estimands, Fitted(readout, fit.coefficients, resamples), sampling
        )

    return _after_fit(tabulate, selection, fit)


def run_model(method: Method) -> ModelRun:
    """Every stage in memory, for a model that has passed `check`."""
    start = initial(method) if method.settings.has_initial else None
    selection = select(take_up(method, start), start)
    fit = estimate(method, selection)
    replicates = range(method.settings.bootstrap)
    resamples = bootstrap(method, selection, fit, replicates) if replicates else None
    return ModelRun(
        method=method.settings.method,
        facts=method.design.facts,
        initial=start,
        selection=selection,
        estimate=fit,
        validation=cache(partial(validate, method, selection, fit)),
        inference=infer(method, selection, fit, resamples),
    )


def _after_fit(
    stage: Callable[[Selection, Estimate], T], selection: Selection | Failure, fit: Estimate | Failure
) -> T | Failure:
    if isinstance(selection, Failure):
        return selection
    if isinstance(fit, Failure):
        return fit
    return _attempt(lambda: stage(selection, fit))


def _attempt(stage: Callable[[], T]) -> T | Failure:
    try:
        return stage()
    except FitError as error:
        return Failure(error.code, str(error))
    except np.linalg.LinAlgError as error:
        return Failure("singular", f"A matrix of the fit is singular ({error}). Use fewer terms or a smaller size.")
