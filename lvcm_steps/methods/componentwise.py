"""Componentwise smoothing, for covariates that are constant within subjects (Wu & Chiang 2000)."""

from functools import cached_property

import numpy as np

from lvcm_steps.errors import StudyError
from lvcm_steps.methods.local.base import listed
from lvcm_steps.methods.local.nodes import NodeReadout
from lvcm_steps.methods.local.one_step import OneStepMethod
from lvcm_steps.methods.penalty_search import FREEDOMS
from lvcm_steps.methods.protocol import Estimate, Tuning
from lvcm_steps.methods.spline.uncertainty import less_smoothed_freedom
from lvcm_steps.numerics.arrays import Counts, Floats, by_row
from lvcm_steps.numerics.bases.natural_splines import NaturalBasis, natural_knots
from lvcm_steps.numerics.linear import inverse_root
from lvcm_steps.numerics.smoothing.smoothers import Smoother
from lvcm_steps.numerics.smoothing.smoothing_spline import SmoothingSpline
from lvcm_steps.study.local_models import ComponentwiseSettings


class Componentwise(OneStepMethod):
    """β(t) = E[XXᵀ]⁻¹·E[X·Y(t)]: the products are smoothed, then multiplied by the inverse over subjects.

    The products use covariates U = X·T with mean square I, so that β = T·E[UUᵀ]⁻¹·E[U·Y].
    """

    settings: ComponentwiseSettings

    def check(self) -> None:
        super().check()
        design = self.design
        for name, column in design.covariates.items():
            values = column.cat.codes.to_numpy() if column.dtype == "category" else column.to_numpy()
            if (changes := design.subjects.follows & (np.diff(values, prepend=0) != 0)).any():
                raise StudyError(
                    f'"{name}" changes within subject "{design.labels["subject"].iloc[int(changes.argmax())]}", and '
                    '"componentwise" holds only for covariates that do not. Use "kernel" or "penalized".'
                )
        if self.settings.smoother == "spline" and len(design.distinct_times) < 3:
            raise StudyError('a smoothing spline needs 3 distinct times. Use "smoother: kernel".')

    @cached_property
    def _transform(self) -> Floats:
        by_subject = self.columns[self.design.subjects.first_rows]
        return inverse_root(by_subject.T @ by_subject / len(by_subject))

    @cached_property
    def _covariates(self) -> Floats:
        return self.columns[self.design.subjects.first_rows] @ self._transform

    def problem(self) -> tuple[Floats, Floats]:
        products = by_row(self.design.response, self.design.subjects.spread(self._covariates))
        return np.ones((len(products), 1)), products

    @cached_property
    def smoother(self) -> Smoother:
        return self._spline if self.settings.smoother == "spline" else self.local_polynomial(self.settings.degree)

    @cached_property
    def _spline(self) -> SmoothingSpline:
        basis = NaturalBasis(natural_knots(self.design.distinct_times, 1))
        return SmoothingSpline(self.design.subjects, self.design.times, self.weights, self.problem()[1], basis)

    def ladder(self) -> list[float]:
        if self.settings.smoother == "kernel":
            return super().ladder()
        return list(dict.fromkeys(map(self._spline.scale.penalty, FREEDOMS)))

    def terms_from(self, smoothed: Floats) -> Floats:
        return smoothed[..., 0, :] @ self._transform.T

    def _without_each(self, smoothed: Floats, own: Floats) -> Floats:
        """The terms from products (k, T, p) that lack the subject whose covariates are `own` (k, p)."""
        n = self.design.subjects.count
        room = n - np.sum(own**2, axis=1)
        along = smoothed @ own[:, :, None] / np.where(room > 1e-9 * n, room, np.nan)[:, None, None]
        return (n - 1) / n * (smoothed + along * own[:, None, :]) @ self._transform.T

    def held_out_terms(self, value: float) -> Floats:
        return self._without_each(self.smoother.held_out(value), self.design.subjects.spread(self._covariates))[:, 0]

    def refitted_terms(self, value: float, times: Floats, counts: Counts) -> Floats:
        own, smoothed = self._covariates, self.smoother.refit(value, times, counts, self.settings.derivative)[:, :, 0]
        squares = np.array([own.T @ by_row(row / row.sum(), own) for row in counts])
        singular = np.linalg.eigvalsh(squares)[:, 0] < 1e-10
        squares[singular], smoothed[singular] = np.eye(own.shape[1]), np.nan
        return smoothed @ np.linalg.inv(squares) @ self._transform.T

    def left_out_terms(self, smoother: Smoother, value: float, times: Floats, exact: bool) -> Floats:
        own, n, derivative = self._covariates, self.design.subjects.count, self.settings.derivative
        found = smoother.left_out(value, times, derivative, exact)
        smoothed = smoother.fit(value, times, derivative)[:, 0]
        if exact:
            deviations = smoothed @ self._transform.T - self._without_each(smoothed - found.deviations[:, :, 0], own)
        else:
            through_inverse = ((own @ smoothed.T)[:, :, None] * own[:, None, :] - smoothed) / n
            deviations = (found.deviations[:, :, 0] - through_inverse) @ self._transform.T
        shares = found.shares * ((own @ self._transform.T) ** 2)[:, None, :]
        variance = shares.sum(axis=0) * found.variance / found.shares.sum(axis=0).clip(1e-300)
        return np.concatenate([deviations, shares, variance[None]])

    def less_smoothed(
        self, tuning: Tuning, estimate: Estimate, readout: NodeReadout
    ) -> tuple[Smoother, dict[str, float], str]:
        if self.settings.smoother == "kernel":
            return super().less_smoothed(tuning, estimate, readout)
        scale, smoothing = self._spline.scale, dict(tuning.smoothing)
        for name in self.free:
            smoothing[name] = scale.penalty(less_smoothed_freedom(scale.degrees_of_freedom(smoothing[name])))
        return self.smoother, smoothing, f"penalties {listed(smoothing, self.design.varying)}"

    def title(self) -> str:
        settings = self.settings
        by_kernel = f"{self.local_fit_name(settings.degree)} fits with the {self.kernel.name} kernel (Wu & Chiang 2000)"
        smoother = by_kernel if settings.smoother == "kernel" else "smoothing splines (Chiang, Rice & Wu 2001)"
        return f"Componentwise {smoother}, with equal weight for each {settings.weighting}"
