"""Everything that a model's settings ask to have reported."""

from lvcm_steps.data.design import Design
from lvcm_steps.errors import StudyError, located, quoted, suggestion
from lvcm_steps.inference.contrasts import contrast
from lvcm_steps.inference.estimands import Estimand, term_estimands
from lvcm_steps.inference.predictions import prediction
from lvcm_steps.numerics.families import Link
from lvcm_steps.study.model import ModelSettings


def requested_estimands(design: Design, settings: ModelSettings, link: Link) -> list[Estimand]:
    """The terms, contrasts and predictions. Needs no fit, so it also serves to check the keys."""
    estimands = term_estimands(design)
    for name, expression in settings.contrasts.items():
        with located(f"contrasts.{name}"):
            estimands.append(contrast(name, expression, design))
    for name, values in settings.predict.items():
        with located(f"predict.{name}"):
            estimands.append(prediction(name, values, design, settings, link))
    names = [estimand.name for estimand in estimands]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise StudyError(f"{quoted(repeated)} names more than one term, contrast or prediction. Rename one.")
    if settings.bridge is not None and isinstance(settings.bridge.bound, dict):
        _check_bounds(settings.bridge.bound, [estimand.name for estimand in estimands if estimand.is_curve])
    return estimands


def _check_bounds(bounds: dict[str, float], curves: list[str]) -> None:
    for name in bounds:
        if name not in curves:
            raise StudyError(f'bridge.bound: there is no curve "{name}". {suggestion(name, curves)}')
    if missing := [name for name in curves if name not in bounds]:
        raise StudyError(f"bridge.bound: give a bound for {quoted(missing)} too, or one number for all curves.")
