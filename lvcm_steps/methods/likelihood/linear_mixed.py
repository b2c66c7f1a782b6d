"""The protocol for a linear mixed model. A subclass gives the fixed part, and says what the model is."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.methods.likelihood.random_effects import AT_ZERO, RandomEffects, boundary_notices
from lvcm_steps.methods.outcomes import outcome_of
from lvcm_steps.methods.protocol import Criteria, Details, Estimate, HeldOut, Method, Parameter, Tuning
from lvcm_steps.methods.spline.expansion import Expansion
from lvcm_steps.methods.spline.fitting import SplineFit, fit_held, resumed
from lvcm_steps.numerics.arrays import Counts, Floats, Ints, by_row
from lvcm_steps.numerics.likelihoods.effects import own_products
from lvcm_steps.numerics.likelihoods.linear_model import IndependentErrors, MixedModel, MixedRows, Serial, SerialErrors
from lvcm_steps.numerics.likelihoods.optimum import Optimum, descend, jacobian, minimum
from lvcm_steps.numerics.linear import independent_columns

_RUNAWAY_EFFECTS = 1e4
_RUNAWAY_RANGE = 6
"""A range this many powers of e from the usual gap between visits is in effect zero or infinite."""


class LinearMixedMethod(Method):
    serial: Serial | None = None
    _resumed: tuple[Estimate, MixedModel, SplineFit] | None = None

    @property
    @abstractmethod
    def restricted(self) -> bool: ...

    @abstractmethod
    def readout(self, tuning: Tuning) -> Expansion: ...

    @abstractmethod
    def describe(self, tuning: Tuning) -> str: ...

    @cached_property
    def effects(self) -> RandomEffects:
        return RandomEffects(self.design)

    @property
    def estimator_name(self) -> str:
        return "restricted maximum likelihood" if self.restricted else "maximum likelihood"

    def model(self, fixed: Floats, restricted: bool, counts: Floats | None = None) -> MixedModel:
        rows = MixedRows(self.design.subjects, fixed, self.design.response, self.effects.standardized)
        return (
            SerialErrors(rows, restricted, self.serial, counts)
            if self.serial
            else IndependentErrors(rows, restricted, counts)
        )

    def maximize(self, model: MixedModel) -> Optimum:
        found, failures = [], []
        for start in model.starts():
            try:
                found.append(minimum(model, start, self.design.subjects.count))
            except FitError as error:
                failures.append(error)
        if not found:
            raise failures[0]
        return found[0] if len(found) == 1 else min(found, key=lambda optimum: round(model(optimum.point)[0], 5))

    def warm_start(self, model: MixedModel, optimum: Optimum) -> tuple[Floats, Floats]:
        """Where to start on similar data. From a boundary the gradient would never lead away."""
        if not self._boundary(model, optimum.point):
            return optimum.point, optimum.inverse_hessian
        start, factor = model.starts()[0], model.factor(optimum.point)
        inside = np.linalg.cholesky(factor @ factor.T + 0.02 * np.eye(len(factor)))[np.tri(len(factor), dtype=bool)]
        return np.append(inside, start[len(inside) :]), np.eye(len(start)) / self.design.subjects.count

    def _boundary(self, model: MixedModel, point: Floats) -> list[str]:
        findings = self.effects.boundary(model.factor(point) @ model.factor(point).T)
        if self.serial:
            reach, share = self.serial.range_and_share(point)
            findings += ["var[nugget] is 0"] * (self.serial.nugget and share < AT_ZERO) + ["var[serial] is 0"] * (
                share > 1 - AT_ZERO
            )
            gap = np.diff(self.design.distinct_times).min()
            runaway = (
                self.serial.exponent(point, np.array(gap)) > 10
                or abs(np.log(reach / self.serial.unit)) > _RUNAWAY_RANGE
            )
            findings += ["the serial correlation has no range that the visits could show"] * bool(runaway)
        return findings

    def _components(self, model: MixedModel, both: Floats) -> dict[str, float]:
        """`both` is the model's parameters, then the log of the scale over its profiled value."""
        point, factor = both[:-1], model.factor(both[:-1])
        scale = model.profiled(point).scale * np.exp(both[-1])
        components = dict(zip(self.effects.labels, scale * self.effects.entries(factor @ factor.T), strict=True))
        components["var[residual]"] = scale
        if self.serial:
            components["range"], share = self.serial.range_and_share(point)
            components |= (
                {"var[serial]": scale * (1 - share), "var[nugget]": scale * share} if self.serial.nugget else {}
            )
        return components

    def estimate(self, tuning: Tuning) -> Estimate:
        expansion = self.readout(tuning)
        fit_held(expansion, outcome_of(self.design))  # Refuses collinear columns and an exact fit, by name.
        model = self.model(expansion.matrix.dense(), self.restricted)
        optimum = self.maximize(model)
        found = model.profiled(optimum.point)
        both = np.append(optimum.point, 0)
        boundary = self._boundary(model, optimum.point)
        if np.abs(model.factor(optimum.point)).max(initial=0) > _RUNAWAY_EFFECTS:
            raise FitError(
                "exact_fit", "The random effects reproduce the response exactly. Does it change within subjects?"
            )
        # The delta method. Given the other parameters, the log of the scale has variance 2/freedom.
        slopes = jacobian(lambda at: np.array(list(self._components(model, at).values())), both)
        variances = (
            np.sum(slopes[:, :-1] @ optimum.covariance * slopes[:, :-1], axis=1)
            + 2 * slopes[:, -1] ** 2 / model.freedom
        )
        components = zip(self._components(model, both).items(), np.sqrt(variances), strict=True)
        parameters = [
            Parameter(name, float(value), None if boundary else float(se)) for (name, value), se in components
        ]
        parameters += Parameter.listed({f"size[{name}]": size for name, size in expansion.sizes.items()})
        likelihood = "REML" if self.restricted else "ML"
        return Estimate(
            coefficients=found.coefficients,
            state=(found.scale, *optimum.point),
            parameters=tuple(parameters),
            criteria=Criteria.of_likelihood(
                -found.deviance / 2, expansion.n_columns + len(both), len(self.design.response), likelihood
            ),
            description=self.describe(tuning),
            notices=boundary_notices(boundary),
            on_boundary=bool(boundary),
        )

    def resume(self, tuning: Tuning, estimate: Estimate) -> tuple[MixedModel, SplineFit]:
        if self._resumed is None or self._resumed[0] is not estimate:
            expansion = self.readout(tuning)
            model = self.model(expansion.matrix.dense(), self.restricted)
            self._resumed = estimate, model, resumed(expansion, outcome_of(self.design), estimate, model.whitener)
        return self._resumed[1:]

    def held_out(self, tuning: Tuning, estimate: Estimate) -> HeldOut:
        return self.resume(tuning, estimate)[1].held_out()

    def details(self, tuning: Tuning, estimate: Estimate) -> Details:
        (model, fit), subjects = self.resume(tuning, estimate), self.design.subjects
        point = fit.solution.correlation
        rows = fit.rows(partial(self._between, model, point))
        covariance = model.factor(point) @ model.factor(point).T
        if not self.effects.names:
            return Details(rows)
        whitened = fit.solution.whitener(self.effects.standardized)
        means = subjects.dot(fit.whitened.residuals, whitened) @ covariance
        given = covariance - covariance @ own_products(subjects, whitened, whitened) @ covariance
        return Details(rows, subject_effects=self.effects.table(means, fit.solution.scale * given))

    def _between(self, model: MixedModel, point: Floats, first: Ints, second: Ints) -> Floats:
        loadings = self.effects.standardized @ model.factor(point)
        shared = np.einsum("jq,jq->j", loadings[first], loadings[second])
        variance = 1 + np.sum(loadings**2, axis=1)
        if self.serial:
            decay = np.exp(-self.serial.exponent(point, self.design.times[second] - self.design.times[first]))
            shared += (1 - self.serial.range_and_share(point)[1]) * decay
        return shared / np.sqrt(variance[first] * variance[second])

    def refit(self, tuning: Tuning, estimate: Estimate, counts: Counts) -> Sequence[Floats | FitError]:
        whole = self.resume(tuning, estimate)[0]
        start = self.warm_start(whole, Optimum.at(whole, np.array(estimate.state[1:])))
        fixed = whole.rows.fixed
        refits: list[Floats | FitError] = []
        for row in counts.astype(float):
            kept, lost = independent_columns(fixed.T @ by_row(self.design.subjects.spread(row), fixed))
            try:
                model = self.model(fixed[:, kept], self.restricted, row)
                refit = np.zeros(fixed.shape[1])
                refit[kept] = model.profiled(descend(model, *start)).coefficients
                refits.append(np.where(lost, np.nan, refit))
            except FitError as error:
                refits.append(error)
        return refits
