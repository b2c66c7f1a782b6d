"""The protocol for estimators that smooth the rows directly. A subclass says what is smoothed."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from lvcm_steps.errors import FitError, StudyError
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.sampling import (
    DeviationSpread,
    Sampling,
    less_smoothed_wording,
)
from lvcm_steps.inference.small_sample import FixedDf, ShareDf
from lvcm_steps.methods.local.base import LocalMethod, listed
from lvcm_steps.methods.local.nodes import NodeReadout, flattened
from lvcm_steps.methods.local.plug_in import PlugIn
from lvcm_steps.methods.outcomes import emphasis_of
from lvcm_steps.methods.protocol import Criteria, Details, Estimate, HeldOut, Parameter, RowFit, Selection, Tuning
from lvcm_steps.numerics.arrays import Counts, Floats
from lvcm_steps.numerics.smoothing.local_polynomial import LocalPolynomial
from lvcm_steps.numerics.smoothing.smoothers import Smoother
from lvcm_steps.study.local_models import OneStepSettings

CROSS_VALIDATION = "leave-one-subject-out cross-validation"


class OneStepMethod(LocalMethod):
    settings: OneStepSettings

    @abstractmethod
    def problem(self) -> tuple[Floats, Floats]:
        """The columns and the responses that are smoothed."""

    @abstractmethod
    def terms_from(self, smoothed: Floats) -> Floats:
        """The terms (..., p) from the smoother's result (..., columns, responses)."""

    @abstractmethod
    def held_out_terms(self, value: float) -> Floats:
        """(N, p)."""

    @abstractmethod
    def refitted_terms(self, value: float, times: Floats, counts: Counts) -> Floats:
        """(B, T, p)."""

    @abstractmethod
    def left_out_terms(self, smoother: Smoother, value: float, times: Floats, exact: bool) -> Floats:
        """(2n + 1, T, p): each subject's deviations, then each one's shares, then the variance."""

    @abstractmethod
    def title(self) -> str: ...

    @cached_property
    def weights(self) -> Floats:
        """Each row's, with a mean of 1."""
        return self.design.subjects.spread(emphasis_of(self.design, self.settings.weighting))

    @cached_property
    def columns(self) -> Floats:
        """Those of the varying terms, which come first."""
        return self.origins.columns[:, : len(self.design.varying)]

    def local_polynomial(self, degree: int, problem: tuple[Floats, Floats] | None = None) -> LocalPolynomial:
        design = self.design
        return LocalPolynomial(
            design.subjects,
            design.distinct_times,
            design.wave,
            self.weights,
            *(problem or self.problem()),
            self.kernel,
            degree,
        )

    @cached_property
    def smoother(self) -> Smoother:
        return self.local_polynomial(self.settings.degree)

    def degrees_of_freedom(self, value: float) -> float:
        return self.smoother.degrees_of_freedom(value)

    def estimands(self) -> list[Estimand]:
        estimands = super().estimands()
        for estimand in estimands if self.settings.inference == "asymptotic" else ():
            if len({part.at for part in estimand.parts}) > 1:
                problem = '"inference: asymptotic" says nothing of how two times covary. Use "inference: auto".'
                raise StudyError(f"contrasts.{estimand.name}: {problem}")
        return estimands

    @cached_property
    def _held_out_terms(self) -> Callable[[float], Floats]:
        return cache(self.held_out_terms)

    def select(self) -> Selection:
        weights = self.weights / self.weights.sum()
        return self.choose(self.prediction_error(self._held_out_terms, self.columns, self.design.response, weights))

    def curves(self, smoother: Smoother, smoothing: Mapping[str, float], times: Floats, derivative: int) -> Floats:
        return self.by_term(smoothing, lambda value: self.terms_from(smoother.fit(value, times, derivative)))

    def estimate(self, tuning: Tuning) -> Estimate:
        values = self.curves(
            self.smoother, tuning.smoothing, self.readout(tuning).nodes.times, self.settings.derivative
        )
        if np.isnan(values).all(axis=0).any():
            raise FitError("singular", f'Every window is empty or singular. Use a larger "{self.parameter}".')
        description = f"{self.title()}.{self.describe_smoothing(tuning, CROSS_VALIDATION)}"
        parameters: tuple[Parameter, ...] = self.smoothing_parameters(tuning)
        return Estimate(flattened(values), (), parameters, Criteria(self.total_freedom(tuning)), description)

    def held_out(self, tuning: Tuning, estimate: Estimate) -> HeldOut:
        predicted = np.sum(self.by_term(tuning.smoothing, self._held_out_terms) * self.columns, axis=1)
        return HeldOut(self.design.response - predicted, self.design.subjects.count)

    def details(self, tuning: Tuning, estimate: Estimate) -> Details:
        nodes = self.readout(tuning).nodes
        curves = self.curves(self.smoother, tuning.smoothing, nodes.times, 0)
        fitted = np.sum(nodes.interpolate(curves, self.design.times) * self.columns, axis=1)
        residuals = self.design.response - fitted
        if np.isnan(residuals).mean() > 0.5:
            return Details()
        return Details(RowFit(fitted, residuals, self.held_out(tuning, estimate).errors - residuals))

    def refit(self, tuning: Tuning, estimate: Estimate, counts: Counts) -> Sequence[Floats | FitError]:
        times = self.readout(tuning).nodes.times
        return list(flattened(self.by_term(tuning.smoothing, lambda value: self.refitted_terms(value, times, counts))))

    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        readout, inference = self.readout(tuning), self.settings.inference
        if inference == "asymptotic":
            return self._asymptotic(tuning)
        if inference != "auto" or not self.free:
            return self.sampling_at(self.smoother, tuning.smoothing, readout, self.as_fitted_wording())
        smoother, smoothing, how = self.less_smoothed(tuning, estimate, readout)
        freedom = {
            name: smoother.degrees_of_freedom(smoothing[name]) - self.settings.derivative for name in readout.freedom
        }
        return self.sampling_at(smoother, smoothing, replace(readout, freedom=freedom), less_smoothed_wording(how))

    def _asymptotic(self, tuning: Tuning) -> Sampling:
        plug_in = PlugIn(self.design, self.weights, self.kernel, self.settings.conservative)
        readout = self.readout(tuning)
        times, problem = readout.nodes.times, self.problem()
        plain, quadratic = self.local_polynomial(0), self.local_polynomial(2)

        def corrected(bandwidth: float) -> Floats:
            bias = plug_in.bias(problem[0], quadratic, bandwidth, times)
            return self.terms_from(plain.fit(bandwidth, times) - bias)

        def root(bandwidth: float) -> Floats:
            return np.swapaxes(self.terms_from(plug_in.covariance_root(*problem, plain, bandwidth, times)), 0, 1)

        center, roots = (flattened(self.by_term(tuning.smoothing, part)) for part in (corrected, root))
        variant = ", with the variance in place of the covariance within subjects" if plug_in.conservative else ""
        description = (
            f"Intervals are asymptotic, with plug-in estimates of the bias and the variance{variant} (Wu, Chiang & "
            "Hoover 1998). They are centred on the estimate less its bias, and give no tests."
        )
        return Sampling(readout, center, DeviationSpread(roots), FixedDf(), description, pointwise_only=True)

    def sampling_at(
        self, smoother: Smoother, smoothing: Mapping[str, float], readout: NodeReadout, said: str
    ) -> Sampling:
        times, n, exact = readout.nodes.times, self.design.subjects.count, self.settings.inference != "sandwich"
        center = flattened(self.curves(smoother, smoothing, times, self.settings.derivative))
        parts = flattened(self.by_term(smoothing, lambda value: self.left_out_terms(smoother, value, times, exact)))
        reference = ShareDf(parts[-1], parts[n:-1]) if exact else FixedDf()
        return Sampling(readout, center, DeviationSpread(parts[:n]), reference, said, after_selection=bool(self.free))

    def less_smoothed(
        self, tuning: Tuning, estimate: Estimate, readout: NodeReadout
    ) -> tuple[Smoother, dict[str, float], str]:
        degree = self.higher_degree(len(self.design.distinct_times))
        times = readout.nodes.times
        smoother = self.local_polynomial(degree)
        smoothing = self.widened(tuning, estimate, lambda value: np.isnan(smoother.fit(value, times)[:, 0, 0]))
        return (
            smoother,
            smoothing,
            f"{self.local_fit_name(degree)}, bandwidths {listed(smoothing, self.design.varying)}",
        )
