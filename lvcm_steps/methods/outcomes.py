"""A design's response as the estimating equations take it."""

import numpy as np

from lvcm_steps.data.design.design import Design
from lvcm_steps.errors import StudyError
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.equations.families import FAMILIES, LINKS
from lvcm_steps.numerics.equations.solving import Outcome
from lvcm_steps.study.spline_models import FamilyKeys


def emphasis_of(design: Design, weighting: str) -> Floats:
    """Each subject's weight, scaled to a mean of 1 over the rows."""
    sizes = design.subjects.sizes
    return sizes.mean() / sizes if weighting == "subject" else np.ones(len(sizes))


def outcome_of(
    design: Design, family: str = "gaussian", link: str = "identity", weighting: str = "measurement"
) -> Outcome:
    ones = np.broadcast_to(1.0, design.subjects.n_rows)
    weights = design.inputs.get("weights", ones)
    trials = design.inputs.get("trials")
    return Outcome(
        subjects=design.subjects,
        response=design.response if trials is None else design.response / trials,
        offset=design.inputs.get("offset", np.broadcast_to(0.0, design.subjects.n_rows)),
        precision=weights if trials is None else weights * trials,
        emphasis=emphasis_of(design, weighting),
        family=FAMILIES[family],
        link=LINKS[link],
    )


def check_response(design: Design, settings: FamilyKeys) -> None:
    name, response = settings.response, design.response
    if settings.family == "gaussian":
        if settings.link_name != "identity" and response.mean() <= 0:
            raise StudyError(f'the {settings.link_name} link needs a positive mean, which "{name}" does not have.')
        return
    not_count = (response < 0) | (response % 1 != 0)
    if settings.trials is not None:
        trials = design.inputs["trials"]
        design.refuse_rows(trials % 1 != 0, settings.trials, trials, "but trials are whole numbers. Correct it.")
        problem = f'but events are a whole number from 0 to "{settings.trials}". Correct it.'
        design.refuse_rows(not_count | (response > trials), name, response, problem)
        if np.ptp(response / trials) == 0:
            raise StudyError(f'"{name}" is the same share of "{settings.trials}" in every row used.')
    elif settings.family == "binomial":
        problem = 'but a binomial response is 0 or 1. Recode it, or give "trials" if it counts events.'
        design.refuse_rows(~np.isin(response, (0, 1)), name, response, problem)
    elif settings.family == "poisson":
        problem = 'but a poisson response is a count. Correct it; for a rate, model the count with an "offset".'
        design.refuse_rows(not_count, name, response, problem)
    else:
        problem = "but a gamma response is positive. Correct it, or choose another family."
        design.refuse_rows(response <= 0, name, response, problem)
