"""Change-point models in which the start depends on a subject's earlier trend (Wu, Tian & Jiang 2011)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from lvcm_steps.errors import FitError, Notice
from lvcm_steps.inference.sampling import CovarianceSpread, Sampling
from lvcm_steps.inference.small_sample import FixedDf
from lvcm_steps.methods.change_point import ChangePoint
from lvcm_steps.methods.likelihood.joint_problem import JointProblem, filled, holding
from lvcm_steps.methods.likelihood.random_effects import AT_ZERO, boundary_notices
from lvcm_steps.methods.outcomes import outcome_of
from lvcm_steps.methods.protocol import Criteria, Details, Estimate, Exhibit, Parameter, RowFit, Tuning
from lvcm_steps.methods.spline.fitting import fit_held
from lvcm_steps.numerics.arrays import Counts, Flags, Floats, by_row
from lvcm_steps.numerics.likelihoods.optimum import Optimum, descend, jacobian, minimum
from lvcm_steps.numerics.likelihoods.shared_parameter import JointParameters, SharedParameterModel
from lvcm_steps.numerics.linear import dependent_columns

_QUADRATURE_ERROR = 0.1
_TWO_STAGE = Notice(
    "two_stage",
    "The two-stage fit holds the variances at those of the naive model, and takes the start's SD from the observed "
    'starts alone. With censored starts that is too small, and biases the effect. Prefer "estimator: ml".',
)


class SharedStart(ChangePoint):
    _optimum: Optimum | None = None

    @cached_property
    def _problem(self) -> JointProblem:
        fit_held(self._expansion, outcome_of(self.design))  # Refuses an exact fit.
        return JointProblem(self.design, self._expansion.matrix.dense(), self.effects, self.settings)

    @cached_property
    def _model(self) -> SharedParameterModel:
        return self._problem.model()

    def estimate(self, tuning: Tuning) -> Estimate:
        problem, model, first = self._problem, self._model, self._problem.first_stage()
        two_stage = self.settings.estimator == "two_stage"
        free = problem.free(model, first)
        if not two_stage:
            # From a variance of zero the gradient would never lead away, and the first stage's starts are too alike.
            inside = np.linalg.cholesky(first.factor @ first.factor.T + 1e-3 * np.eye(len(first.factor)))
            first = replace(first, factor=inside, start=np.append(np.zeros(len(first.start) - 1), -0.5))
        whole = model.pack(first)
        point = filled(whole, free, minimum(holding(model, whole, free), whole[free], self.design.subjects.count).point)
        # The curvature is taken at the final point, as a later process will take it.
        self._optimum = Optimum.at(holding(model, point, free), point[free])
        own = model.unpack(point)
        deviance = model(point)[0]
        boundary = self._boundary_of(model.unpack(point))
        slopes = jacobian(
            lambda at: np.array(list(self._reported(model.unpack(filled(point, free, at))).values())), point[free]
        )
        errors = np.sqrt(np.sum(slopes @ self._optimum.covariance * slopes, axis=1))
        parameters = tuple(
            Parameter(
                name, float(value), None if (two_stage or boundary) and not name.startswith("gamma") else float(se)
            )
            for (name, value), se in zip(self._reported(own).items(), errors, strict=True)
        )
        notices = (_TWO_STAGE,) * two_stage + boundary_notices(boundary)
        if abs(problem.model(refinement=2)(point)[0] - deviance) > _QUADRATURE_ERROR:
            message = "The start depends so sharply on the effects that the likelihood's quadrature is inexact."
            notices += (Notice("quadrature", f'{message} Compare with "variant: shared", which needs none.'),)
        return Estimate(
            coefficients=problem.coefficients(own),
            state=tuple(point),
            parameters=parameters,
            criteria=Criteria.of_likelihood(problem.loglik(deviance), len(point), self.design.subjects.n_rows, "joint"),
            description=self.describe(tuning),
            notices=notices,
            on_boundary=bool(boundary),
        )

    def describe(self, tuning: Tuning) -> str:
        settings, side = self.settings, self._problem.starts.side
        how = "in two stages" if settings.estimator == "two_stage" else "by maximum likelihood"
        shape = "linear" if settings.variant == "shared" else "a sum of natural splines"
        effect = "depends linearly on" if settings.effect_depends_on_trend else "is independent of"
        return (
            f"{self.trajectory()}, fitted {how} together with the start (Wu, Tian & Jiang 2011). The start is normal, "
            f"with a mean that is {shape} in the subject's own {' and '.join(self._problem.depends_on)}; it is "
            f"observed for {np.sum(side == 0):,} subjects, earlier than the first visit for {np.sum(side < 0):,}, and "
            f"later than the last or never for {np.sum(side > 0):,}. The effect {effect} the earlier trend."
        )

    def _standardized(self, covariance: Floats) -> Floats:
        """From the problem's units for the effects to those of `self.effects`."""
        change = np.linalg.solve(self.effects.transform, self._problem.transform) * self._problem.unit
        return change @ covariance @ change.T

    def _boundary_of(self, own: JointParameters) -> list[str]:
        relative = self._standardized(own.factor @ own.factor.T) / (self._problem.unit * np.exp(own.log_sd)) ** 2
        return self.effects.boundary(relative) + ["var[start] is 0"] * bool(np.exp(2 * own.start[-1]) < AT_ZERO)

    def _mean_effects(self, own: JointParameters) -> Floats:
        """α, for the effects that the start depends on."""
        loadings = [self._expansion.loadings(name, np.zeros(1))[0] for name in self._problem.depends_on]
        return np.array(loadings) @ self._problem.coefficients(own)

    def _reported(self, own: JointParameters) -> dict[str, float]:
        problem, names = self._problem, self.effects.names
        factor = problem.unit * problem.transform @ own.factor
        covariance, triangle = factor @ factor.T, np.tri(len(names), dtype=bool)
        entries = zip(self.effects.labels, covariance[triangle], problem.pattern[triangle], strict=True)
        values = {label: value for label, value, present in entries if present}
        values |= {
            "var[residual]": (problem.unit * np.exp(own.log_sd)) ** 2,
            "var[start]": (problem.start_unit * np.exp(own.start[-1])) ** 2,
        }
        if self.settings.effect_depends_on_trend:
            k = problem.n_trend
            for effect, row in zip(names[k:], covariance[k:, :k] @ np.linalg.pinv(covariance[:k, :k]), strict=True):
                values |= {f"slope[{effect},{trend}]": slope for trend, slope in zip(names[:k], row, strict=True)}
        at_mean = problem.start_model().columns(np.zeros(len(problem.depends_on))) @ own.start[1:-1]
        constant = problem.start_origin + problem.start_unit * (own.start[0] + at_mean)
        if self.settings.variant == "additive":
            return values | {"gamma[constant]": constant}
        slopes = own.start[1:-1] * problem.start_unit / (problem.unit * problem.effect_sds)
        values["gamma[constant]"] = constant - slopes @ self._mean_effects(own)
        return values | {f"gamma[{name}]": slope for name, slope in zip(problem.depends_on, slopes, strict=True)}

    def _resume(self, estimate: Estimate) -> tuple[Floats, Flags, Optimum]:
        point = np.array(estimate.state)
        free = self._problem.free(self._model, self._model.unpack(point))
        self._optimum = self._optimum or Optimum.at(holding(self._model, point, free), point[free])
        return point, free, self._optimum

    def held_out(self, tuning: Tuning, estimate: Estimate) -> None:  # type: ignore[override]
        """The mean of those who started early is not the model's trend, so prediction would favour the biased fit."""

    def details(self, tuning: Tuning, estimate: Estimate) -> Details:
        problem, own = self._problem, self._model.unpack(np.array(estimate.state))
        means, covariances = self._model.effects(own)
        individual = np.einsum("jq,jq->j", problem.rows.random, self.design.subjects.spread(means))
        residuals = problem.unit * (problem.rows.response - problem.rows.fixed @ own.coefficients - individual)
        change = np.linalg.solve(self.effects.transform, problem.transform) * problem.unit
        table = self.effects.table(means @ change.T, self._standardized(covariances))
        rows = RowFit(self.design.response - residuals, residuals, given_effects=True)
        return Details(rows, tuple(self._start_exhibit(own)), table)

    def _start_exhibit(self, own: JointParameters) -> Iterator[Exhibit]:
        problem, points, at = self._problem, [], np.linspace(-2, 2, 41)
        for place, (name, mean) in enumerate(zip(problem.depends_on, self._mean_effects(own), strict=True)):
            start = (
                own.start[0]
                + problem.start_model().columns(np.outer(at, np.eye(len(problem.depends_on))[place])) @ own.start[1:-1]
            )
            curve = {
                "x": mean + at * problem.unit * problem.effect_sds[place],
                "y": problem.start_origin + problem.start_unit * start,
            }
            points.append(
                pd.DataFrame(curve).assign(panel=name, series="mean start", x_label=f"the subject's own {name}")
            )
        caption = (
            "The mean start against a subject's earlier trend. A mean past the last visit says that most never start."
        )
        yield Exhibit(
            "start", "Who starts when", caption, "lines", pd.concat(points).assign(y_label=self.settings.start)
        )

    def refit(self, tuning: Tuning, estimate: Estimate, counts: Counts) -> Sequence[Floats | FitError]:
        (point, free, optimum), problem = self._resume(estimate), self._problem
        start, inverse_hessian = point[free], optimum.inverse_hessian
        if estimate.on_boundary and free.all():
            start, inverse_hessian = start + 0.02, np.eye(len(start)) / self.design.subjects.count
        refits: list[Floats | FitError] = []
        for row in counts.astype(float):
            try:
                if dependent_columns(
                    problem.rows.fixed.T @ by_row(self.design.subjects.spread(row), problem.rows.fixed)
                ).any():
                    raise FitError("singular", "A term is absent from the resample.")
                model = problem.model(row)
                whole = point if free.all() else model.pack(problem.first_stage(row))
                found = descend(holding(model, whole, free), start, inverse_hessian)
                refits.append(problem.coefficients(model.unpack(filled(whole, free, found))))
            except FitError as error:
                refits.append(error)
        return refits

    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        problem, p = self._problem, len(estimate.coefficients)
        change = problem.unit * problem.fixed_transform
        spread = CovarianceSpread(change @ self._resume(estimate)[2].covariance[:p, :p] @ change.T)
        said, df = "Intervals and tests use the likelihood's observed information", np.inf
        if self.settings.inference == "auto":
            df = max(int(np.sum(problem.starts.side < 1)) - 1, 1)
            said += f", and t quantiles on {df} degrees of freedom: one less than the subjects who started"
        held = ' They take the first stage as known; "inference: bootstrap" does not.' * (
            self.settings.estimator == "two_stage"
        )
        return Sampling(self._expansion, estimate.coefficients, spread, FixedDf(df), f"{said}.{held}")
