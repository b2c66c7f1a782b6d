"""Choose the working correlation, then a size for each term."""

import itertools
from dataclasses import replace

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.methods.protocol import Candidate
from lvcm_steps.methods.spline.expansion import Expander
from lvcm_steps.methods.spline.fitting import ROUGH_TOLERANCE, SplineFit, fit_held
from lvcm_steps.methods.spline.sizes import SizePlan
from lvcm_steps.methods.spline.working import STRUCTURES, WorkingCorrelations
from lvcm_steps.numerics.estimating_equations import Outcome

_LARGEST_FULL_GRID = 128
_CORRELATION_CRITERION = "pseudo_bic"


def largest_fit(expander: Expander, outcome: Outcome, plan: SizePlan) -> SplineFit:
    """The independence fit with the largest common size that can be fitted. It sets the scale of every QIC."""
    for size in reversed(plan.ladder[1:] if plan.free else ()):
        try:
            return fit_held(expander(plan.all_at(size)), outcome)
        except FitError:
            continue
    return fit_held(expander(plan.all_at(plan.ladder[0])), outcome)


def rank_correlations(pilot: SplineFit, options: WorkingCorrelations) -> tuple[list[Candidate], dict[str, SplineFit]]:
    """Every structure's score, and the fits that succeeded, best first.

    The score is the BIC of the residuals' Gaussian pseudo-likelihood. QIC sees a correlation only through the
    coefficients' variance, and tells structures apart poorly. The residuals are the same for all, so that a
    change in the fitted variances is not mistaken for a better correlation.
    """
    candidates, fits, scores = [], {}, {}
    for name in STRUCTURES:
        note = options.unfit_for_auto(name)
        if note is None:
            try:
                fits[name] = pilot.under(options.build(name))
                solution = fits[name].solution
                same_means = replace(pilot, solution=replace(pilot.solution, whitener=solution.whitener))
                penalty = len(solution.correlation) * np.log(pilot.outcome.subjects.count)
                scores[name] = float(penalty - 2 * same_means.gaussian_loglik())
            except FitError as error:
                note = str(error)
        else:
            note = f"Not tried: {note}"
        candidates.append(Candidate("correlation", name, _CORRELATION_CRITERION, scores.get(name), note=note))
    return candidates, {name: fits[name] for name in sorted(scores, key=scores.__getitem__)}


class SizeSearch:
    """Scores sizes at the working correlation of `pilot`, so that candidates differ in their curves alone."""

    def __init__(self, expander: Expander, plan: SizePlan, pilot: SplineFit, criterion: str, scale: float) -> None:
        self._expander = expander
        self._plan = plan
        self._pilot = pilot
        self._criterion = criterion
        self._scale = scale
        self._tried: dict[tuple[int, ...], Candidate] = {}
        self._best: tuple[int, ...] | None = None
        self._best_score = np.inf
        self._start = pilot.solution.predictor
        # The working QIC needs one covariance for all candidates, so the variances too are held at the pilot's.
        self._outcome = pilot.outcome.linear_near(self._start) if criterion == "wqic" else pilot.outcome

    def run(self) -> list[Candidate]:
        """Every candidate tried, in order, with the best one marked."""
        ladder, n_terms = self._plan.ladder, len(self._plan.free)
        if len(ladder) ** n_terms <= _LARGEST_FULL_GRID:
            for sizes in itertools.product(ladder, repeat=n_terms):
                self._try(sizes)
        else:
            for size in ladder:
                self._try((size,) * n_terms)
            self._descend()
        if self._best is None:
            reason = next(iter(self._tried.values())).note
            raise FitError("no_candidate", f"No size could be scored. For the smallest: {reason}")
        return [replace(candidate, chosen=sizes == self._best) for sizes, candidate in self._tried.items()]

    def _descend(self) -> None:
        """Try every size for one term at a time, until a whole round changes nothing."""
        before = None
        while self._best is not None and self._best != before:
            before = self._best
            for place in range(len(before)):
                others = self._best
                for size in self._plan.ladder:
                    self._try((*others[:place], size, *others[place + 1 :]))

    def _try(self, sizes: tuple[int, ...]) -> None:
        if sizes in self._tried:
            return
        named = dict(zip(self._plan.free, sizes, strict=True))
        score, note = None, None
        try:
            expansion = self._expander({**self._plan.fixed, **named})
            fit = fit_held(expansion, self._outcome, self._pilot.solution.whitener, self._start, ROUGH_TOLERANCE)
            score = fit.score(self._criterion, self._scale)
            if np.isnan(score):
                score, note = None, "Some subjects cannot be predicted from the others."
            elif score < self._best_score:
                self._best, self._best_score, self._start = sizes, score, fit.solution.predictor
        except FitError as error:
            note = str(error)
        self._tried[sizes] = Candidate("size", dict(named), self._criterion, score, note=note)
