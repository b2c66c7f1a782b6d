"""The method protocol for curves expanded in a basis. A subclass supplies the outcome and the correlations."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial

from lvcm_steps.errors import FitError
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.methods.origins import Origins
from lvcm_steps.methods.protocol import (
    Candidate,
    Criteria,
    Details,
    Estimate,
    HeldOut,
    Method,
    Parameter,
    Qic,
    Selection,
    Tuning,
)
from lvcm_steps.methods.spline.expansion import Expander, Expansion
from lvcm_steps.methods.spline.fitting import SplineFit, fit_held, resumed
from lvcm_steps.methods.spline.search import largest_fit, size_search
from lvcm_steps.methods.spline.sizes import SizePlan, plan_sizes
from lvcm_steps.methods.spline.uncertainty import sampling_of
from lvcm_steps.methods.spline.wording import SMALLER_SIZE, describe_curves, size_notices, sparseness_notices
from lvcm_steps.methods.working import WorkingCorrelations
from lvcm_steps.numerics.arrays import Counts, Floats
from lvcm_steps.numerics.equations.correlated_fit import refit_under_counts
from lvcm_steps.numerics.equations.solving import Outcome
from lvcm_steps.study.spline_models import BasisSettings


class SplineMethod(Method):
    settings: BasisSettings
    _last_fit: tuple[Tuning, SplineFit] | None = None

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
        return Expander(Origins.chosen(self.design, self.settings.origin, self._plan.fixed), self.settings)

    @cached_property
    def _largest(self) -> SplineFit:
        return largest_fit(self._expander, self.outcome, self._plan)

    @property
    def _criterion(self) -> str:
        return "wqic" if self.settings.select == "auto" else self.settings.select

    def check(self) -> None:
        self._expander(self._plan.all_at(self._plan.ladder[0])).check(SMALLER_SIZE)
        self.correlations.check()

    def select(self) -> Selection:
        requested = self.correlations.requested
        if requested != "auto" and not self._plan.free:
            return Selection(Tuning(dict(self._plan.fixed), {"correlation": requested}), ())
        return self.correlations.select(self.outcome, self._largest.solution, self._select_sizes)

    def _select_sizes(self, correlation: str) -> Selection:
        smoothing: dict[str, float] = dict(self._plan.fixed)
        candidates: tuple[Candidate, ...] = ()
        if self._plan.free:
            pilot, scale = self._pilot_under(correlation), self._largest.solution.scale
            chosen, candidates = size_search(self._expander, self._plan, pilot, self._criterion, scale).run()
            smoothing |= chosen
        tuning = Tuning(smoothing, {"correlation": correlation})
        if self.correlations.requested == "auto":
            self._fit(tuning)  # If this fails, the next structure is tried.
        return Selection(tuning, candidates)

    def _pilot_under(self, correlation: str) -> SplineFit:
        """The largest fit under a correlation, or the smallest if the largest cannot bear it."""
        structure = self.correlations.build(correlation)
        try:
            return self._largest.under(structure)
        except FitError:
            return fit_held(self._expander(self._plan.all_at(self._plan.ladder[0])), self.outcome).under(structure)

    def readout(self, tuning: Tuning) -> Expansion:
        return self._expander(tuning.smoothing)

    def _fit(self, tuning: Tuning) -> SplineFit:
        if self._last_fit is None or self._last_fit[0] != tuning:
            plain = fit_held(self.readout(tuning), self.outcome) if self._plan.free else self._largest
            self._last_fit = tuning, plain.under(self.correlations.build(tuning.choices["correlation"]))
        return self._last_fit[1]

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
            criteria = Criteria(
                n_columns,
                self.outcome.gaussian_loglik(solution.predictor, solution.whitener),
                aic,
                bic,
                qic,
                "independent rows",
            )
        curves = describe_curves(self._expander, self._plan, fit.expansion.sizes, self._criterion)
        return Estimate(
            coefficients=solution.coefficients,
            state=(solution.scale, *solution.correlation),
            parameters=Parameter.listed(values),
            criteria=criteria,
            description=f"{self.title(correlation)}.{curves}",
            notices=(
                *size_notices(fit.expansion.sizes, self._plan),
                *sparseness_notices(fit),
                *self.correlations.notices(correlation, solution.correlation),
            ),
            on_boundary=self.correlations.build(correlation).is_held_at_zero(solution.correlation),
        )

    def _resume(self, tuning: Tuning, estimate: Estimate) -> SplineFit:
        """The fit behind `estimate`, rebuilt if another process made it."""
        if self._last_fit is not None and self._last_fit[0] == tuning:
            return self._last_fit[1]
        structure = self.correlations.build(tuning.choices["correlation"])
        self._last_fit = tuning, resumed(self.readout(tuning), self.outcome, estimate, structure.whitener)
        return self._last_fit[1]

    def details(self, tuning: Tuning, estimate: Estimate) -> Details:
        fit = self._resume(tuning, estimate)
        structure = self.correlations.build(tuning.choices["correlation"])
        return Details(fit.rows(partial(structure.between, fit.solution.correlation)))

    def held_out(self, tuning: Tuning, estimate: Estimate) -> HeldOut:
        return self._resume(tuning, estimate).held_out()

    def refit(self, tuning: Tuning, estimate: Estimate, counts: Counts) -> Sequence[Floats | FitError]:
        structure = self.correlations.build(tuning.choices["correlation"])
        fit = self._resume(tuning, estimate)
        iterated = structure if structure.iterated else None
        return refit_under_counts(fit.expansion.matrix, fit.outcome, fit.solution, counts, iterated)

    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        return sampling_of(self._resume(tuning, estimate), self.settings.inference, self._expander, self._plan)
