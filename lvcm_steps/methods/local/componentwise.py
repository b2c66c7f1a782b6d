"""Componentwise smoothing, for covariates that are constant within subjects (Wu & Chiang 2000)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvcm_steps.errors import StudyError
from lvcm_steps.methods.local.bandwidths import Bandwidths, local_fit_name
from lvcm_steps.methods.local.one_step import OneStepMethod
from lvcm_steps.methods.local.row_smoothers import smoother_of, weights_phrase
from lvcm_steps.methods.local.spline_penalties import FEWEST_SPLINE_TIMES, SplinePenalties
from lvcm_steps.numerics.arrays import Counts, Floats, by_row
from lvcm_steps.numerics.groups import products_by_subject
from lvcm_steps.numerics.leaving_out import LeftOut
from lvcm_steps.numerics.linear import inverse_root
from lvcm_steps.numerics.refits import RowWeights
from lvcm_steps.numerics.smoothing.kernels import Bandwidth
from lvcm_steps.numerics.smoothing.smoothers import Smoother
from lvcm_steps.numerics.smoothing.smoothing_spline import SmoothingSpline
from lvcm_steps.numerics.units import Units
from lvcm_steps.study.local_models import ComponentwiseSettings


class Componentwise(OneStepMethod):
    """β(t) = E[XXᵀ]⁻¹·E[X·Y(t)]: the products are smoothed, then multiplied by the inverse over subjects."""

    settings: ComponentwiseSettings

    @cached_property
    def bandwidths(self) -> Bandwidths:
        if self.settings.smoother == "kernel":
            return Bandwidths(self.design, self.settings, len(self.design.distinct_times))
        by_time = np.bincount(self.design.wave, self.weights.values).astype(float)
        return SplinePenalties(self.design, self.settings, self.design.distinct_times, by_time)

    def check(self) -> None:
        design = self.design
        if self.settings.smoother == "spline" and len(design.distinct_times) < FEWEST_SPLINE_TIMES:
            raise StudyError('a smoothing spline needs 3 distinct times. Use "smoother: kernel".')
        super().check()
        if (weights := design.inputs.get("weights")) is not None and design.subjects.gaps(weights).any():
            raise StudyError('"componentwise" takes one of the "weights" for each subject. Use "kernel".')
        for name, column in design.covariates.items():
            values = column.cat.codes.to_numpy() if column.dtype == "category" else column.to_numpy()
            if (changes := design.subjects.follows & (np.diff(values, prepend=0) != 0)).any():
                raise StudyError(
                    f'"{name}" changes within subject "{design.labels["subject"].iloc[int(changes.argmax())]}", and '
                    '"componentwise" holds only for covariates that do not. Use "kernel" or "penalized".'
                )

    def smoothed(self) -> tuple[Floats, Floats]:
        products = by_row(self.design.response, self.design.subjects.spread(self._standardized()[0]))
        return np.ones((len(products), 1)), products

    def terms(self, weights: RowWeights, degree: int) -> "ComponentwiseTerms":
        design, (ones, products) = self.design, self.smoothed()
        smoother: Smoother
        if isinstance(self.bandwidths, SplinePenalties):
            smoother = SmoothingSpline(design.units, design.times, weights.values, products, self.bandwidths.basis)
        else:
            smoother = smoother_of(self.bandwidths, weights, ones, products, degree)
        return ComponentwiseTerms(smoother, design.units, self._subject_weights, *self._standardized())

    def title(self) -> str:
        settings = self.settings
        by_kernel = f"{local_fit_name(settings.degree)} fits with {self.bandwidths.kernel_phrase} (Wu & Chiang 2000)"
        smoother = by_kernel if settings.smoother == "kernel" else "smoothing splines (Chiang, Rice & Wu 2001)"
        return f"Componentwise {smoother}, with {weights_phrase(settings)}"

    @property
    def _subject_weights(self) -> Floats:
        """E[XXᵀ] must take them too, or weights that go with a covariate would bias every curve."""
        weights = self.design.inputs.get("weights", np.ones(self.design.subjects.n_rows))[
            self.design.subjects.first_rows
        ]
        return weights / weights.mean()

    def _standardized(self) -> tuple[Floats, Floats]:
        """Each subject's covariates U = X·T, whose mean square is I; and T."""
        covariates = self.bandwidths.origins.columns[self.design.subjects.first_rows]
        transform = inverse_root(covariates.T @ by_row(self._subject_weights, covariates) / len(covariates))
        return covariates @ transform, transform


@dataclass(frozen=True)
class ComponentwiseTerms:
    """β = T·E[UUᵀ]⁻¹·E[U·Y], for the `covariates` U (n, p) and the `transform` T. The `weights` (n,) have mean 1."""

    smoother: Smoother
    units: Units
    weights: Floats
    covariates: Floats
    transform: Floats

    def terms_from(self, smoothed: Floats) -> Floats:
        return smoothed[..., 0, :] @ self.transform.T

    def fit(self, amount: Bandwidth, times: Floats, derivative: int) -> Floats:
        return self.terms_from(self.smoother.fit(amount, times, derivative))

    def refit(self, amount: Bandwidth, times: Floats, counts: Counts, derivative: int) -> Floats:
        products = self.smoother.refit(amount, times, counts, derivative)[:, :, 0]
        shares = counts * self.weights / (counts @ self.weights)[:, None]
        squares = np.array([self.covariates.T @ by_row(drawn, self.covariates) for drawn in shares])
        singular = np.linalg.eigvalsh(squares)[:, 0] < 1e-10
        squares[singular], products[singular] = np.eye(len(self.transform)), np.nan
        return products @ np.linalg.inv(squares) @ self.transform.T

    def held_out(self, amount: Bandwidth) -> Floats:
        products, by_unit = self.smoother.held_out(amount)[:, 0].T, self._without_each.transpose(1, 0, 2)
        return sum(map(by_row, products, map(self.units.rows.spread, by_unit)), np.zeros(1))

    def left_out(self, amount: Bandwidth, times: Floats, derivative: int, exact: bool) -> LeftOut:
        products, members = self.smoother.fit(amount, times, derivative)[:, 0], self.units.members
        of_products = self.smoother.left_out(amount, times, derivative, exact)
        falls = of_products.deviations[:, :, 0]
        if exact:
            deviations = products @ self.transform.T - (products - falls) @ self._without_each
        else:
            through_inverse = (
                products @ self._squares - members.sum(self.weights)[:, None, None] * products
            ) / members.n_rows
            deviations = (falls - through_inverse) @ self.transform.T
        mean_squares = by_row(1 / members.sizes, members.sum((self.covariates @ self.transform.T) ** 2))
        shares = of_products.shares * mean_squares[:, None, :]
        variance = shares.sum(axis=0) * of_products.variance / of_products.shares.sum(axis=0).clip(1e-300)
        return LeftOut(deviations, variance, shares)

    @cached_property
    def _squares(self) -> Floats:
        """(units, p, p): Σ UUᵀ over each unit's subjects."""
        return products_by_subject(self.units.members, by_row(self.weights, self.covariates), self.covariates)

    @cached_property
    def _without_each(self) -> Floats:
        """(units, p, p): from smoothed products to the terms, without that unit; NaN if it alone informs one."""
        members, identity = self.units.members, np.eye(len(self.transform))
        weight_left = members.n_rows - members.sum(self.weights)
        others = (members.n_rows * identity - self._squares) / weight_left[:, None, None]
        is_essential = (np.linalg.eigvalsh(others)[:, 0] < 1e-9)[:, None, None]
        return np.where(
            is_essential, np.nan, np.linalg.inv(np.where(is_essential, identity, others)) @ self.transform.T
        )
