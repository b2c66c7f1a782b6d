"""Choose a size for each term."""

from collections.abc import Mapping

from lvcm_steps.errors import FitError
from lvcm_steps.methods.ladder_search import LadderSearch
from lvcm_steps.methods.spline.expansion import Expander
from lvcm_steps.methods.spline.fitting import ROUGH_TOLERANCE, SplineFit, fit_held
from lvcm_steps.methods.spline.sizes import SizePlan
from lvcm_steps.methods.spline.working_qic import WorkingQic
from lvcm_steps.numerics.equations.solving import Outcome


def largest_fit(expander: Expander, outcome: Outcome, plan: SizePlan) -> SplineFit:
    """The independence fit with the largest common size that can be fitted. It sets the scale of every QIC."""
    for size in reversed(plan.ladder[1:] if plan.free else ()):
        try:
            return fit_held(expander(plan.all_at(size)), outcome)
        except FitError:
            continue
    return fit_held(expander(plan.all_at(plan.ladder[0])), outcome)


def size_search(expander: Expander, plan: SizePlan, pilot: SplineFit, criterion: str, scale: float) -> LadderSearch:
    """Scores sizes at the working correlation of `pilot`, so that candidates differ in their curves alone."""
    working_qic = WorkingQic(expander, plan, pilot) if criterion == "wqic" else None
    # A size that the pilot could not reach may be separated, which its linear approximation would not show.
    reached = pilot.expansion.sizes[plan.free[0]] if working_qic and not pilot.outcome.is_linear else plan.ladder[-1]

    def score(free: Mapping[str, float]) -> float:
        sizes = {**plan.fixed, **{name: int(size) for name, size in free.items()}}
        if working_qic:
            if max(free.values()) > reached:
                fit_held(expander(sizes), pilot.outcome, start=pilot.solution.predictor, tolerance=ROUGH_TOLERANCE)
            return working_qic(sizes) / scale
        solution = pilot.solution
        fit = fit_held(expander(sizes), pilot.outcome, solution.whitener, solution.predictor, ROUGH_TOLERANCE)
        return fit.score(criterion, scale)

    return LadderSearch("size", criterion, dict.fromkeys(plan.free, plan.ladder), score)
