"""The method protocol for curves expanded in a basis. A subclass supplies the outcome and the correlations."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lvcm_steps.errors import FitError, Notice, StudyError, quoted
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.methods.protocol import (
    Candidate,
    Criteria,
    Estimate,
    HeldOut,
    Method,
    Parameter,
    Qic,
    Selection,
    Tuning,
)
from lvcm_steps.methods.spline.expansion import Expander, Expansion
from lvcm_steps.methods.spline.fitting import SplineFit, fit_held
from lvcm_steps.methods.spline.refits import refit_under_counts
from lvcm_steps.methods.spline.search import SizeSearch, largest_fit, rank_correlations
from lvcm_steps.methods.spline.sizes import SizePlan, plan_sizes
from lvcm_steps.methods.spline.uncertainty import sampling_of
from lvcm_steps.methods.spline.wording import describe_curves, fit_notices
from lvcm_steps.methods.spline.working import WorkingCorrelations
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.estimating_equations import Outcome, Solution
from lvcm_steps.numerics.linear import dependent_columns
from lvcm_steps.study.spline_models import BasisSettings

MOST_COLUMNS = 2_000


class SplineMethod(Method):
    settings: BasisSettings

    @cached_property
    @abstractmethod
    def outcome(self) -> Outcome: ...

    @cached_property
    @abstractmethod
    def correlations(self) -> WorkingCorrelations: ...

    @abstractmethod
    def title(self, correlation: str) -> str:
        """The estimator, as the start of a sentence."""

    @cached_property
    def _plan(self) -> SizePlan:
        return plan_sizes(self.design, self.settings)

    @cached_property
    def _expander(self) -> Expander:
        # Curves of one size give the same model from any origin, and the mean rounds best.
        same_size = not self._plan.free and len(set(self._plan.fixed.values())) == 1
        from_mean = self.settings.origin == "mean" or (self.settings.origin == "auto" and bool(self._plan.free))
        return Expander(self.design, self.settings, from_mean or same_size)

    @cached_property
    def _largest(self) -> SplineFit:
        return largest_fit(self._expander, self.outcome, self._plan)

    @property
    def _criterion(self) -> str:
        return "wqic" if self.settings.select == "auto" else self.settings.select

    def check(self) -> None:
        smallest = self._expander(self._plan.all_at(self._plan.ladder[0]))
        if smallest.n_columns >= min(self.design.subjects.n_rows, MOST_COLUMNS):
            raise StudyError(
                f"the model has at least {smallest.n_columns:,} coefficients, for {self.design.subjects.n_rows:,} rows "
                f"and a limit of {MOST_COLUMNS:,}. Use fewer terms, fewer levels or a smaller size."
            )
        if terms := smallest.terms_of(dependent_columns(smallest.matrix.T @ smallest.matrix)):
            raise StudyError(
                f"{quoted(terms)} cannot be estimated once the curves are expanded in time: the columns are collinear. "
                "Either a term is itself a function of time (remove it), or it has too few distinct times in some "
                'stretch (use a smaller "size", "knots: quantile", or make it constant).'
            )
        self.correlations.check()

    def select(self) -> Selection:
        requested = self.correlations.requested
        if requested != "auto":
            if not self._plan.free:
                return Selection(Tuning(dict(self._plan.fixed), {"correlation": requested}), ())
            return self._select_sizes(requested, self._pilot_under(requested))
        candidates, pilots = rank_correlations(self._largest, self.correlations)
        notices = []
        for name, pilot in pilots.items():
            try:
                selection = self._select_sizes(name, pilot)
                if self.correlations.build(name).iterated and self._plan.free:
                    self._fit(selection.tuning)
            except FitError as error:
                if name == "independence":
                    raise
                notices.append(Notice("correlation_passed_over", f'"auto" passed over "{name}", which failed. {error}'))
                continue
            marked = [replace(candidate, chosen=candidate.value == name) for candidate in candidates]
            return Selection(selection.tuning, (*marked, *selection.candidates), tuple(notices))
        raise AssertionError("independence is always among the pilots")

    def _pilot_under(self, correlation: str) -> SplineFit:
        """The largest fit under a correlation that the user named, or the smallest if the largest cannot bear it."""
        structure = self.correlations.build(correlation)
        try:
            return self._largest.under(structure)
        except FitError:
            return fit_held(self._expander(self._plan.all_at(self._plan.ladder[0])), self.outcome).under(structure)

    def _select_sizes(self, correlation: str, pilot: SplineFit) -> Selection:
        smoothing: dict[str, float] = dict(self._plan.fixed)
        candidates: list[Candidate] = []
        if self._plan.free:
            scale = self._largest.solution.scale
            candidates = SizeSearch(self._expander, self._plan, pilot, self._criterion, scale).run()
            smoothing |= next(found.value for found in candidates if found.chosen and isinstance(found.value, dict))
        return Selection(Tuning(smoothing, {"correlation": correlation}), tuple(candidates))

    def readout(self, tuning: Tuning) -> Expansion:
        return self._expander({name: int(tuning.smoothing[name]) for name in self.design.varying})

    def _fit(self, tuning: Tuning) -> SplineFit:
        structure = self.correlations.build(tuning.choices["correlation"])
        return fit_held(self.readout(tuning), self.outcome).under(structure)

    def estimate(self, tuning: Tuning) -> Estimate:
        fit, correlation = self._fit(tuning), tuning.choices["correlation"]
        solution, n_columns = fit.solution, fit.expansion.n_columns
        values = {"scale": solution.scale, **self.correlations.build(correlation).describe(solution.correlation)}
        values |= {f"size[{name}]": size for name, size in fit.expansion.sizes.items()}
        kind = f"{self.outcome.family.name}, weights {self.settings.weights}"
        qic = Qic(fit.unscaled_qic(), self._largest.solution.scale, self._largest.expansion.n_columns, kind)
        criteria = Criteria(n_columns, qic=qic)
        if self.outcome.family.name == "gaussian" and correlation == "independence":
            aic, bic = (fit.score(criterion, qic.scale) for criterion in ("aic", "bic"))
            criteria = Criteria(n_columns, fit.gaussian_loglik(), aic, bic, qic)
        chosen = ", which fitted the residuals best" if self.correlations.requested == "auto" else ""
        curves = describe_curves(self._expander, self._plan, fit.expansion.sizes, self._criterion)
        return Estimate(
            coefficients=solution.coefficients,
            state=(solution.scale, *solution.correlation),
            parameters=tuple(Parameter(name, None if np.isnan(value) else value) for name, value in values.items()),
            criteria=criteria,
            description=f"{self.title(correlation)}{chosen}.{curves}",
            notices=(*fit_notices(fit, self._plan), *self.correlations.notices(correlation)),
        )

    def _resume(self, tuning: Tuning, estimate: Estimate) -> SplineFit:
        expansion, (scale, *rest) = self.readout(tuning), estimate.state
        correlation = np.array(rest)
        solution = Solution(
            coefficients=estimate.coefficients,
            lost=np.zeros(expansion.n_columns, dtype=bool),
            predictor=expansion.matrix @ estimate.coefficients + self.outcome.offset,
            scale=scale,
            correlation=correlation,
            whitener=self.correlations.build(tuning.choices["correlation"]).whitener(correlation),
        )
        return SplineFit(expansion, self.outcome, solution)

    def held_out(self, tuning: Tuning, estimate: Estimate) -> HeldOut:
        return self._resume(tuning, estimate).held_out()

    def refit(self, tuning: Tuning, estimate: Estimate, counts: Floats) -> Sequence[Floats | FitError]:
        structure = self.correlations.build(tuning.choices["correlation"])
        return refit_under_counts(self._resume(tuning, estimate), structure, counts)

    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        return sampling_of(self._resume(tuning, estimate), self.settings.inference, self._expander, self._plan)
