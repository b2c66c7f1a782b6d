"""Everything that a model's settings ask to have reported."""

from collections.abc import Sequence

from lvcm_steps.data.design.design import Design
from lvcm_steps.errors import StudyError, located, quoted, suggestion
from lvcm_steps.inference.contrasts import contrast
from lvcm_steps.inference.estimands import Estimand, term_estimands
from lvcm_steps.numerics.equations.links import Link
from lvcm_steps.study.model import ModelSettings

_MOST_LEVELS_TESTED = 50


def requested_estimands(
    design: Design, settings: ModelSettings, link: Link | None, further: Sequence[Estimand] = ()
) -> list[Estimand]:
    """The terms, a method's `own` estimands, the contrasts and, given a `link`, the predicted means."""
    estimands = [*term_estimands(design), *further]
    for name, expression in settings.contrasts.items():
        with located(f"contrasts.{name}"):
            estimands.append(contrast(name, expression, design))
    if link is not None and settings.predict:
        # Imported here because it brings the formula parser, which no other step after `prepare` needs.
        from lvcm_steps.inference.predictions import prediction

        for name, values in settings.predict.items():
            with located(f"predict.{name}"):
                estimands.append(prediction(name, values, design, settings, link))
    names = [estimand.name for estimand in estimands]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise StudyError(f"{quoted(repeated)} names more than one term, contrast or prediction. Rename one.")
    if settings.bridge is not None and isinstance(settings.bridge.bound, dict):
        _check_bounds(settings.bridge.bound, [estimand.name for estimand in estimands if estimand.is_curve])
    joint_hypotheses(design, settings, estimands)
    return estimands


def joint_hypotheses(design: Design, settings: ModelSettings, estimands: list[Estimand]) -> dict[str, list[Estimand]]:
    """What is tested together, all numbers or all curves: the terms of each factor, and what `tests` lists."""
    testable = {estimand.name: estimand for estimand in estimands if estimand.kind != "prediction"}
    factors: dict[str, list[str]] = {}
    for term in design.terms:
        if term.name in testable and term.factors:
            factors.setdefault(":".join(term.factors), []).append(term.name)
    groups = {name: members for name, members in factors.items() if 1 < len(members) <= _MOST_LEVELS_TESTED}
    # A contrast may have been given a factor's name, and keeps its own rows.
    for name in set(groups) & set(testable):
        if testable[name].is_curve and testable[groups[name][0]].is_curve:
            del groups[name]
    for name, members in settings.tests.items():
        if name in (estimand.name for estimand in estimands):
            raise StudyError(f'tests: "{name}" also names a term or a contrast. Rename it.')
        for member in members:
            if member not in testable:
                raise StudyError(
                    f'tests.{name}: "{member}" is not a term or a contrast. {suggestion(member, testable)}'
                )
        if len({testable[member].is_curve for member in members}) > 1:
            raise StudyError(f"tests.{name}: it lists both curves and single numbers. Test each kind apart.")
        groups[name] = list(dict.fromkeys(members))
    return {name: [testable[member] for member in members] for name, members in groups.items()}


def _check_bounds(bounds: dict[str, float], curves: list[str]) -> None:
    for name in bounds:
        if name not in curves:
            raise StudyError(f'bridge.bound: there is no curve "{name}". {suggestion(name, curves)}')
    if missing := [name for name in curves if name not in bounds]:
        raise StudyError(f"bridge.bound: give a bound for {quoted(missing)} too, or one number for all curves.")
