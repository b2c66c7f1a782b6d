"""Choose a penalty for each term of a natural spline expansion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.methods.ladder_search import LadderSearch, edge_notices
from lvcm_steps.methods.protocol import Candidate, Selection, Tuning
from lvcm_steps.methods.spline.expansion import Expansion
from lvcm_steps.methods.spline.fitting import ROUGH_TOLERANCE, fit_held
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.bases.natural_splines import NaturalBasis, PenaltyScale
from lvcm_steps.numerics.covariances.whitening import Whitener
from lvcm_steps.numerics.equations.penalty_choice import RestrictedLikelihood
from lvcm_steps.numerics.equations.solving import Outcome
from lvcm_steps.numerics.linear import column_scales, solve

FREEDOMS = (2.001, 2.5, 3, 3.7, 4.5, 5.5, 7, 8.5, 10.5, 13, 16, 20)
"""The degrees of freedom that a search over a ladder tries."""
_MOST_FREEDOM = 40
_MOST_LINEARIZATIONS = 10


def roughness_of(expansion: Expansion) -> Floats:
    """(curves, P): each curve's roughness is this times the squared coefficients."""
    roughness = np.zeros((len(expansion.bases), expansion.n_columns))
    for row, (name, basis) in zip(roughness, expansion.bases.items(), strict=True):
        assert isinstance(basis, NaturalBasis)
        row[expansion.columns_of[name]] = basis.roughness
    return roughness


def penalty_matrix(expansion: Expansion, penalties: Mapping[str, float]) -> Floats:
    return np.diag(np.array([penalties[name] for name in expansion.bases]) @ roughness_of(expansion))


def penalty_scales(expansion: Expansion, gram: Floats) -> dict[str, PenaltyScale]:
    """Each curve's, as if it were the only one."""
    owners = zip((expansion.columns_of[name] for name in expansion.bases), roughness_of(expansion), strict=True)
    return dict(zip(expansion.bases, (PenaltyScale(gram[own, own], row[own]) for own, row in owners), strict=True))


@dataclass(frozen=True)
class PenaltySearch:
    """Another family than the Gaussian is taken as the linear model of a scoring step, first from `predictor`."""

    expansion: Expansion
    outcome: Outcome
    whitener: Whitener
    predictor: Floats

    def choose(self, criterion: str, penalties: dict[str, float], free: Sequence[str]) -> Selection:
        """`penalties` has the values of the terms that are not `free`."""
        likelihood, scales = self._likelihood(self.predictor)
        ladders = {name: [scales[name].penalty(freedom) for freedom in FREEDOMS] for name in free}
        if criterion == "cv":
            search = LadderSearch("penalty", "cv", ladders, lambda own: self._cross_validation(penalties | own))
            chosen, candidates = search.run()
            ends = {name: (ladder[-1], ladder[0]) for name, ladder in ladders.items()}
        else:
            ends = {name: (scales[name].penalty(_MOST_FREEDOM), ladders[name][0]) for name in free}
            start = penalties | {name: scales[name].penalty(7) for name in free}
            chosen, candidates = self._by_likelihood(likelihood, start, ends, ladders)
        # A curve that may take any value at each of a few visits is not held back by the search.
        roughest = [name for name in free if chosen[name] < 1.01 * ends[name][0] and scales[name].most > FREEDOMS[-1]]
        smoothest = [name for name in free if scales[name].degrees_of_freedom(chosen[name]) < 2.01]
        return Selection(Tuning(penalties | chosen), candidates, tuple(edge_notices("penalty", roughest, smoothest)))

    def _cross_validation(self, penalties: Mapping[str, float]) -> float:
        penalty = penalty_matrix(self.expansion, penalties)
        fit = fit_held(self.expansion, self.outcome, self.whitener, self.predictor, ROUGH_TOLERANCE, penalty)
        weights = self.outcome.subjects.spread(self.outcome.emphasis)
        return float(np.average(fit.held_out_by_one_step() ** 2, weights=weights))

    def _likelihood(self, predictor: Floats) -> tuple[RestrictedLikelihood, dict[str, PenaltyScale]]:
        outcome = self.outcome.linear_near(predictor)
        matrix = self.expansion.matrix
        roughness = roughness_of(self.expansion)
        root_weight = np.sqrt(outcome.precision * outcome.subjects.spread(outcome.emphasis))
        rows = matrix.whitened(root_weight, self.whitener)
        response = self.whitener(root_weight * (outcome.response - outcome.offset))
        gram, right = rows.normal_equations(response)
        # The unpenalised part of the fit is taken out first, so that a large mean costs no digits.
        plain, line = ~roughness.any(axis=0), np.zeros(len(gram))
        line[plain] = solve(gram[plain][:, plain], right[plain], column_scales(gram)[plain])[0]
        response = response - rows @ line
        likelihood = RestrictedLikelihood(
            gram,
            rows.transposed_times(response),
            float(response @ response),
            len(response),
            roughness,
            self._known_scale(),
        )
        return likelihood, penalty_scales(self.expansion, gram)

    def _known_scale(self) -> float | None:
        """A 0/1 response has one. Estimated, it would fall as the curves overfit, and ask for still less penalty."""
        outcome = self.outcome
        if not outcome.is_binary:
            return None
        return float(np.mean(outcome.precision * outcome.subjects.spread(outcome.emphasis)))

    def _by_likelihood(
        self,
        likelihood: RestrictedLikelihood,
        start: dict[str, float],
        ends: Mapping[str, tuple[float, float]],
        ladders: Mapping[str, Sequence[float]],
    ) -> tuple[dict[str, float], tuple[Candidate, ...]]:
        names = list(self.expansion.bases)
        bounds = np.log([ends.get(name, (start[name],) * 2) for name in names])
        best = likelihood.minimum(np.log([start[name] for name in names]), bounds)
        for _ in range(0 if self.outcome.is_linear else _MOST_LINEARIZATIONS):
            penalty = penalty_matrix(self.expansion, dict(zip(names, np.exp(best), strict=True)))
            fit = fit_held(self.expansion, self.outcome, self.whitener, self.predictor, ROUGH_TOLERANCE, penalty)
            likelihood = self._likelihood(fit.solution.predictor)[0]
            before, best = best, likelihood.minimum(best, bounds)
            if likelihood(before)[0] - likelihood(best)[0] < 1e-3:
                break
        chosen = {name: float(np.exp(best[names.index(name)])) for name in ends}
        # The profile of each penalty shows how firmly the data settle it.
        profiles = [
            chosen | {name: value} for name in ends for value in dict.fromkeys(ladders[name]) if value != chosen[name]
        ]

        def scored(own: dict[str, float]) -> Candidate:
            try:
                score = likelihood(np.log([(start | own)[name] for name in names]))[0]
            except FitError as error:
                return Candidate("penalty", own, "reml", None, own is chosen, str(error))
            return Candidate("penalty", own, "reml", score, own is chosen)

        return chosen, tuple(map(scored, (chosen, *profiles)))
