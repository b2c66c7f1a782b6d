"""`correlation: auto` for each of many responses: the stacked twin of `CovarianceChoice.select`."""

from dataclasses import dataclass, replace

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.methods.common.covariance_choice import CovarianceChoice, candidate_names, needless_after
from lvcm_steps.methods.results import Candidate
from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.covariances.patterns import PatternLikelihood
from lvcm_steps.numerics.covariances.working import CovarianceModel
from lvcm_steps.numerics.equations.families import GAUSSIAN
from lvcm_steps.numerics.stacks.covariances import StackedCovariance, StackedResiduals, estimate_each, faults_of


@dataclass(frozen=True)
class Chosen:
    """One response's covariance, with its `matrix` between the visits."""

    name: str
    model: CovarianceModel
    correlation: Floats
    variance: Floats
    matrix: Floats
    candidates: tuple[Candidate, ...]


def choose_each(choice: CovarianceChoice, sample: StackedResiduals, scales: Floats) -> list[Chosen]:
    """The sample's residuals were divided by the roots of `scales`."""
    names, everyone = candidate_names(), range(len(scales))
    scores: list[dict[str, float]] = [{} for _ in everyone]
    notes: list[dict[str, str]] = [{} for _ in everyone]
    tried = {}
    for name in names:
        always = choice.reason_to_skip(name, GAUSSIAN)
        for one in everyone:
            if reason := always or needless_after(name, scores[one]):
                notes[one][name] = f"Not tried: {reason}"
        members = np.array([one for one in everyone if name not in notes[one]], dtype=int)
        if not len(members):
            continue
        model, part = choice.model(name), sample.subset(members)
        try:
            found = estimate_each(model, part)
        except FitError as error:
            for one in members:
                notes[one][name] = str(error)
            continue
        faults, tried[name] = faults_of(model, found), (model, members, found)
        for place, (one, score) in enumerate(zip(members, _scores(part, found, scales[members], faults), strict=True)):
            if place in faults:
                notes[one][name] = faults[place]
            else:
                scores[one][name] = score

    chosen = []
    for one in everyone:
        best = min(scores[one], key=scores[one].__getitem__)
        candidates = tuple(
            Candidate("correlation", name, "pseudo_bic", scores[one].get(name), name == best, notes[one].get(name))
            for name in names
        )
        model, members, found = tried[best]
        place = int(members.searchsorted(one))
        chosen.append(
            Chosen(best, model, found.correlation[place], found.variance[place], found.matrices[place], candidates)
        )
    return chosen


def refined(chosen: list[Chosen], members: Ints, sample: StackedResiduals) -> list[Chosen]:
    """With the `members`, who share a learned covariance, estimated again from their new residuals."""
    start = np.array([np.append(chosen[one].correlation, chosen[one].variance) for one in members])
    found, result = estimate_each(chosen[members[0]].model, sample, start), list(chosen)
    for one, correlation, variance, matrix in zip(
        members, found.correlation, found.variance, found.matrices, strict=True
    ):
        result[one] = replace(chosen[one], correlation=correlation, variance=variance, matrix=matrix)
    return result


def _scores(sample: StackedResiduals, found: StackedCovariance, scales: Floats, faults: dict[int, str]) -> list[float]:
    """As `Proposal.score`."""
    subjects, matrices = sample.patterns.subjects, found.matrices.copy()
    matrices[list(faults)] = np.eye(len(sample.times))
    likelihood = PatternLikelihood(sample.patterns, sample.products, matrices)
    spread = subjects.n_rows * np.log(2 * np.pi * np.e * scales * likelihood.squares / subjects.n_rows)
    n_parameters = found.correlation.shape[1] + found.variance.shape[1]
    return (n_parameters * np.log(subjects.count) + spread + likelihood.log_determinant).tolist()
