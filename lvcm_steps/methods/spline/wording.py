"""What a basis fit says about itself."""

from collections.abc import Iterator, Sequence

import numpy as np

from lvcm_steps.errors import Notice, counted, quoted
from lvcm_steps.methods.spline.expansion import Expander, Sizes
from lvcm_steps.methods.spline.fitting import SplineFit
from lvcm_steps.methods.spline.sizes import SizePlan

SMALLER_SIZE = 'use a smaller "size", "knots: quantile", or make it constant'
_EVENTS_PER_COEFFICIENT = 10
_BASES = {
    "bspline": "B-splines",
    "truncated": "truncated power splines",
    "polynomial": "polynomials",
    "fourier": "Fourier series",
}
_CRITERIA = {
    "wqic": "a working-covariance form of QIC (Pan 2001)",
    "qic": "QIC (Pan 2001)",
    "cv": "cross-validation over subjects",
}


def describe_curves(expander: Expander, plan: SizePlan, sizes: Sizes, criterion: str) -> str:
    if not sizes:
        return ""
    settings = expander.settings
    kind = _BASES[settings.basis]
    if settings.basis in ("bspline", "truncated"):
        degrees = " or ".join(map(str, sorted({expander.degree(size) for size in sizes.values()})))
        kind += f" of degree {degrees} with {'equally spaced' if settings.knots == 'equal' else 'quantile'} knots"
    elif settings.basis == "fourier":
        kind += f" with period {settings.period or np.ptp(expander.design.distinct_times):g}"
    listed = ", ".join(f"{name} {size}" for name, size in sizes.items())
    how = ""
    if plan.free and len(plan.ladder) > 1:
        which = f" for {quoted(plan.free)}" if plan.fixed else ""
        how = (
            f", chosen{which} by {_CRITERIA.get(criterion, criterion.upper())} from {plan.ladder[0]} to "
            f"{plan.ladder[-1]}"
        )
    return f" The curves are {kind}. Their sizes are {listed}{how}."


def size_notices(sizes: Sizes, plan: SizePlan) -> Iterator[Notice]:
    largest = plan.ladder[-1]
    at_edge = [name for name in plan.free if sizes[name] == largest]
    if at_edge and plan.ladder[0] < largest < plan.ceiling:
        message = (
            f"The size chosen for {quoted(at_edge)} is the largest tried, {largest}, so the curve may be too smooth."
        )
        yield Notice("size_at_edge", f'{message} Raise "max_size", or try "knots: quantile".')


def not_undersmoothed(names: Sequence[str], advice: str) -> Notice:
    message = f"The data do not allow a less smoothed curve for {quoted(names)}, so intervals ignore smoothing bias."
    return Notice("not_undersmoothed", f"{message} {advice}")


def sparseness_notices(fit: SplineFit) -> Iterator[Notice]:
    """For a binomial or Poisson response whose events are too few for the fit."""
    family, design = fit.outcome.family, fit.expansion.origins.design
    if family.name not in ("binomial", "poisson"):
        return
    counts = {"event": design.response.sum()}
    if family.name == "binomial":
        counts["non-event"] = np.sum(design.inputs.get("trials", 1) - design.response)
    rarer, freedom = min(counts, key=counts.__getitem__), round(fit.whitened.freedom.sum())
    if counts[rarer] < _EVENTS_PER_COEFFICIENT * freedom:
        yield Notice(
            "few_events",
            f"The fit spends {counted(freedom, 'coefficient')} on {counted(int(counts[rarer]), rarer)}. With fewer "
            f"than {_EVENTS_PER_COEFFICIENT} for each, intervals may cover less often than they claim. Use fewer "
            "terms, or make some constant.",
        )
    mean = fit.outcome.link.mean(fit.solution.predictor)
    if (extreme := np.minimum(mean, family.upper - mean) < 1e-8).any():
        yield Notice(
            "nearly_separated",
            f"The fitted mean of {counted(int(extreme.sum()), 'row')} is at the edge of its range, so the response is "
            "nearly separated and estimates there are unreliable. Use a smaller size or fewer terms.",
        )
