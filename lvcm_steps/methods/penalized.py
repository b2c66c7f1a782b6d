"""Penalised splines with a penalty for each term (Hoover, Rice, Wu & Yang 1998), for any family and correlation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lvcm_steps.errors import FitError, StudyError, quoted
from lvcm_steps.inference.sampling import Sampling, less_smoothed_wording
from lvcm_steps.inference.support import usual_reach
from lvcm_steps.methods.ladder_search import fixed_values
from lvcm_steps.methods.local.base import listed
from lvcm_steps.methods.origins import Origins
from lvcm_steps.methods.outcomes import check_response, outcome_of
from lvcm_steps.methods.penalty_search import PenaltySearch, penalty_matrix, penalty_scales
from lvcm_steps.methods.protocol import Criteria, Details, Estimate, HeldOut, Method, Parameter, Qic, Selection, Tuning
from lvcm_steps.methods.spline.expansion import MOST_COLUMNS, Expansion
from lvcm_steps.methods.spline.fitting import SplineFit, fit_held, resumed
from lvcm_steps.methods.spline.uncertainty import less_smoothed_freedom, sampling_as_fitted
from lvcm_steps.methods.spline.wording import not_undersmoothed, sparseness_notices
from lvcm_steps.methods.working import WorkingCorrelations
from lvcm_steps.numerics.arrays import Counts, Floats
from lvcm_steps.numerics.bases.fixed import generic_basis
from lvcm_steps.numerics.bases.natural_splines import NaturalBasis, natural_knots
from lvcm_steps.numerics.covariances.whitening import Whitener
from lvcm_steps.numerics.equations.correlated_fit import refit_under_counts
from lvcm_steps.numerics.equations.families import LINKS, Link
from lvcm_steps.numerics.equations.solving import Outcome, Solution
from lvcm_steps.study.spline_models import PenalizedSettings

_PILOT_FREEDOM = 8
_ROWS_PER_PILOT_COEFFICIENT = 10


class SmoothExpansion(Expansion):
    """An expansion whose curves use only `freedom` of their columns' worth."""

    def __init__(self, expansion: Expansion, freedom: Mapping[str, float]) -> None:
        super().__init__(expansion.origins, expansion.bases)
        self._freedom = freedom

    def shapes(self, term: str, times: Floats) -> Floats:
        return generic_basis(*self.origins.design.span, round(self._freedom[term]))(times)

    def reach(self, term: str) -> float:
        return usual_reach(self.origins.design, self._freedom[term])


class Penalized(Method):
    """The working correlation is estimated once, from the residuals of a lightly smoothed independence fit."""

    settings: PenalizedSettings
    _last_fit: tuple[Tuning, SplineFit] | None = None
    _last_working: tuple[str, Floats, Whitener] | None = None

    @property
    def link(self) -> Link:
        return LINKS[self.settings.link_name]

    @cached_property
    def _correlations(self) -> WorkingCorrelations:
        return WorkingCorrelations.of(self.design, self.settings)

    @cached_property
    def _fixed(self) -> dict[str, float]:
        return fixed_values("penalty", self.settings.penalty, self.design.varying)

    @cached_property
    def _basis(self) -> NaturalBasis:
        return NaturalBasis(natural_knots(self.design.distinct_times, len(self.design.varying)))

    @property
    def _free(self) -> list[str]:
        """With two distinct times a curve is a line, and has nothing to penalise."""
        return [name for name in self.design.varying if name not in self._fixed and self._basis.size > 2]

    @cached_property
    def _expansion(self) -> Expansion:
        origins = Origins.chosen(self.design, self.settings.origin, self._fixed, alike_is_enough=False)
        return Expansion(origins, dict.fromkeys(self.design.varying, self._basis))

    def _weighting(self, correlation: str) -> str:
        if self.settings.weighting != "auto":
            return self.settings.weighting
        # A working correlation already discounts the rows of a long subject.
        return "subject" if correlation == "independence" else "measurement"

    def _outcome(self, correlation: str) -> Outcome:
        return outcome_of(self.design, self.settings.family, self.link.name, self._weighting(correlation))

    def check(self) -> None:
        if not self.design.varying:
            raise StudyError('"penalized" needs a "varying" term. For constant terms alone, use "gee".')
        check_response(self.design, self.settings)
        line = generic_basis(*self.design.span, 2)
        Expansion(self._expansion.origins, dict.fromkeys(self.design.varying, line)).check("make it constant")
        if self._expansion.n_columns > MOST_COLUMNS:
            raise StudyError(
                f"the model has {self._expansion.n_columns:,} coefficients, over the limit of {MOST_COLUMNS:,}. Use "
                "fewer terms."
            )
        self._correlations.check()

    @cached_property
    def _pilot(self) -> SplineFit:
        outcome, curves = outcome_of(self.design, self.settings.family, self.link.name), self.design.varying
        root_weight = outcome.linearize(np.full(len(outcome.response), self.link.apply(outcome.response.mean())))[0]
        gram = self._expansion.matrix.weighted(root_weight).gram()
        freedom = np.clip(len(root_weight) / _ROWS_PER_PILOT_COEFFICIENT / len(curves), 3, _PILOT_FREEDOM)
        scales = penalty_scales(self._expansion, gram)
        penalties = {name: scales[name].penalty(freedom) for name in curves}
        fit = fit_held(self._expansion, outcome, penalty=penalty_matrix(self._expansion, penalties))
        return _on_its_freedom(fit, np.empty(0))

    @cached_property
    def _plain(self) -> Solution:
        """The pilot, with as many coefficients as degrees of freedom, which is what a correlation's moments count."""
        return replace(self._pilot.solution, coefficients=np.zeros(round(self._pilot.whitened.freedom.sum())))

    def _working(self, name: str) -> tuple[Floats, Whitener]:
        if self._last_working is None or self._last_working[0] != name:
            structure = self._correlations.build(name)
            correlation = structure.fixed
            if correlation is None:
                correlation = self._correlations.estimate(name, self._pilot.outcome, self._plain)
            self._last_working = name, correlation, structure.whitener(correlation)
        return self._last_working[1:]

    def select(self) -> Selection:
        if self._correlations.requested != "auto":
            return self._select_penalties(self._correlations.requested)
        return self._correlations.select(self._pilot.outcome, self._plain, self._select_penalties)

    @property
    def _criterion(self) -> str:
        if self.settings.select != "auto":
            return self.settings.select
        # The likelihood needs a covariance that is about right, which independence on request need not be.
        return "cv" if self._correlations.requested == "independence" else "reml"

    def _select_penalties(self, correlation: str) -> Selection:
        penalties = dict.fromkeys(self.design.varying, 0.0) | self._fixed
        selection = Selection(Tuning(penalties), ())
        if self._free:
            whitener = self._working(correlation)[1]
            search = PenaltySearch(
                self._expansion, self._outcome(correlation), whitener, self._pilot.solution.predictor
            )
            selection = search.choose(self._criterion, penalties, self._free)
        return replace(selection, tuning=replace(selection.tuning, choices={"correlation": correlation}))

    def _fit(self, tuning: Tuning, estimate: Estimate | None = None) -> SplineFit:
        if self._last_fit is None or self._last_fit[0] != tuning:
            name, penalty = tuning.choices["correlation"], penalty_matrix(self._expansion, tuning.smoothing)
            structure, outcome = self._correlations.build(name), self._outcome(name)
            if estimate is not None:
                fit = replace(resumed(self._expansion, outcome, estimate, structure.whitener), penalty=penalty)
            else:
                correlation, whitener = self._working(name)
                start = None if outcome.is_linear else self._pilot.solution.predictor
                fit = fit_held(self._expansion, outcome, whitener, start, penalty=penalty)
                fit = _on_its_freedom(fit, correlation)
            self._last_fit = tuning, fit
        return self._last_fit[1]

    def _freedom(self, fit: SplineFit) -> dict[str, float]:
        return {
            name: float(fit.whitened.freedom[self._expansion.columns_of[name]].sum()) for name in self.design.varying
        }

    def estimate(self, tuning: Tuning) -> Estimate:
        _refuse_perfect_classification(self._fit(tuning))
        fit, name, curves = self._fit(tuning), tuning.choices["correlation"], self.design.varying
        solution, total = fit.solution, float(fit.whitened.freedom.sum())
        values = {"scale": solution.scale, **self._correlations.build(name).describe(solution.correlation)}
        values |= {f"penalty[{term}]": tuning.smoothing[term] for term in curves}
        values |= {f"edf[{term}]": freedom for term, freedom in self._freedom(fit).items()}
        criterion = "restricted maximum likelihood" if self._criterion == "reml" else "cross-validation over subjects"
        how = f", chosen{f' for {quoted(self._free)}' if self._fixed else ''} by {criterion}" if self._free else ""
        kind = f"{self.settings.family}, weights {self.settings.weights}"
        return Estimate(
            coefficients=solution.coefficients,
            state=(solution.scale, *solution.correlation),
            parameters=Parameter.listed(values),
            criteria=Criteria(total, qic=Qic(fit.unscaled_qic(), solution.scale, round(total), kind)),
            description=(
                f"Penalised natural cubic splines (Hoover, Rice, Wu & Yang 1998) with {len(self._basis.knots)} knots, "
                f"for a {self.settings.family} response with the {self.link.name} link, equal weight for each "
                f"{self._weighting(name)} and {self._correlations.describe(name)}. The penalties{how} leave the "
                f"curves these degrees of freedom: {listed(self._freedom(fit), curves)}."
            ),
            notices=(*sparseness_notices(fit), *self._correlations.notices(name, solution.correlation)),
            on_boundary=self._correlations.build(name).is_held_at_zero(solution.correlation),
        )

    def readout(self, tuning: Tuning) -> SmoothExpansion:
        return SmoothExpansion(self._expansion, self._freedom(self._fit(tuning)))

    def held_out(self, tuning: Tuning, estimate: Estimate) -> HeldOut:
        return self._fit(tuning, estimate).held_out()

    def details(self, tuning: Tuning, estimate: Estimate) -> Details:
        fit = self._fit(tuning, estimate)
        structure = self._correlations.build(tuning.choices["correlation"])
        return Details(fit.rows(partial(structure.between, fit.solution.correlation)))

    def refit(self, tuning: Tuning, estimate: Estimate, counts: Counts) -> Sequence[Floats | FitError]:
        fit = self._fit(tuning, estimate)
        return refit_under_counts(self._expansion.matrix, fit.outcome, fit.solution, counts, None, fit.penalty)

    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        fit, inference = self._fit(tuning, estimate), self.settings.inference

        def as_fitted() -> Sampling:
            readout, chosen = self.readout(tuning), bool(self._free)
            return sampling_as_fitted(readout, estimate.coefficients, fit.whitened, inference, chosen)

        if inference != "auto" or not self._free:
            return as_fitted()
        scales = penalty_scales(self._expansion, fit.whitened.gram)
        penalties = dict(tuning.smoothing)
        for name in self._free:
            freedom = less_smoothed_freedom(scales[name].degrees_of_freedom(penalties[name]))
            penalties[name] = min(scales[name].penalty(freedom), penalties[name])
        penalty = penalty_matrix(self._expansion, penalties)
        try:
            richer = fit_held(
                self._expansion, fit.outcome, fit.solution.whitener, fit.solution.predictor, penalty=penalty
            )
        except FitError:
            return replace(as_fitted(), notices=(not_undersmoothed(self._free, "Try fewer varying terms."),))
        freedoms = self._freedom(richer)
        sampling = sampling_as_fitted(
            SmoothExpansion(self._expansion, freedoms), richer.solution.coefficients, richer.whitened, inference
        )
        said = less_smoothed_wording(f"degrees of freedom {listed(freedoms, self.design.varying)}")
        return replace(sampling, description=said, after_selection=True)


def _on_its_freedom(fit: SplineFit, correlation: Floats) -> SplineFit:
    """The fit, with a scale that allows for the degrees of freedom spent."""
    n_rows = fit.outcome.subjects.n_rows
    if (left := n_rows - fit.whitened.freedom.sum()) < 1:
        raise FitError("too_few_rows", 'The curves spend every row. Use a larger "penalty".')
    return fit.revised(fit.solution.scale * n_rows / left, correlation)


def _refuse_perfect_classification(fit: SplineFit) -> None:
    """Only the penalty then keeps the curves finite."""
    response, mean = fit.outcome.response, fit.outcome.link.mean(fit.solution.predictor)
    if fit.outcome.is_binary and np.abs(response - mean).max() < 0.5:
        raise FitError("separated", "The response is separated: the curves predict every row. Use fewer terms.")
