"""One model's stages, from its design to its tables. A stage that is handed a Failure hands it on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import numpy as np

from lvcm_steps.data.design import DesignFacts
from lvcm_steps.errors import FitError
from lvcm_steps.inference import infer as inference
from lvcm_steps.inference.bootstrap import Resamples, resample
from lvcm_steps.inference.infer import Fitted, Inference
from lvcm_steps.inference.requests import requested_estimands
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.inference.small_sample import FixedDf
from lvcm_steps.methods.protocol import Estimate, Method, Selection

T = TypeVar("T")


@dataclass(frozen=True)
class Failure:
    code: str
    message: str


@dataclass(frozen=True)
class Validation:
    """Σ (y − ŷ₍₋ᵢ₎)²/(n·nᵢ) over `folds` of subjects; None if some rows cannot be predicted."""

    cv: float | None
    folds: int


@dataclass(frozen=True)
class ModelRun:
    """Everything that one model's stages produced."""

    method: str
    facts: DesignFacts
    selection: Selection | Failure
    estimate: Estimate | Failure
    validation: Validation | Failure
    inference: Inference | Failure


def check(method: Method) -> None:
    method.check()
    requested_estimands(method.design, method.settings, method.link)


def select(method: Method) -> Selection | Failure:
    return _attempt(method.select)


def estimate(method: Method, selection: Selection | Failure) -> Estimate | Failure:
    if isinstance(selection, Failure):
        return selection
    return _attempt(lambda: method.estimate(selection.tuning))


def validate(method: Method, selection: Selection | Failure, fit: Estimate | Failure) -> Validation | Failure:
    def score(selection: Selection, fit: Estimate) -> Validation:
        held_out = method.held_out(selection.tuning, fit)
        cv = float(method.design.subjects.equal_weights @ held_out.errors**2)
        return Validation(cv if np.isfinite(cv) else None, held_out.folds)

    return _after_fit(score, selection, fit)


def bootstrap(
    method: Method, selection: Selection | Failure, fit: Estimate | Failure, replicates: range
) -> Resamples | Failure:
    def draw(selection: Selection, fit: Estimate) -> Resamples:
        refit = partial(method.refit, selection.tuning, fit)
        return resample(refit, method.design.subjects.count, len(fit.coefficients), method.settings.seed, replicates)

    return _after_fit(draw, selection, fit)


def gather(chunks: Sequence[Resamples | Failure]) -> Resamples | Failure:
    parts = []
    for chunk in chunks:
        if isinstance(chunk, Failure):
            return chunk
        parts.append(chunk)
    return Resamples(np.concatenate([part.coefficients for part in parts]), sum((part.status for part in parts), ()))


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
        estimands = requested_estimands(method.design, settings, method.link)
        return inference.infer(
            method.design, settings, estimands, Fitted(readout, fit.coefficients, resamples), sampling
        )

    return _after_fit(tabulate, selection, fit)


def run_model(method: Method) -> ModelRun:
    """Every stage in memory, for a model that has passed `check`."""
    selection = select(method)
    fit = estimate(method, selection)
    replicates = range(method.settings.bootstrap)
    resamples = bootstrap(method, selection, fit, replicates) if replicates else None
    return ModelRun(
        method=method.settings.method,
        facts=method.design.facts,
        selection=selection,
        estimate=fit,
        validation=validate(method, selection, fit),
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
