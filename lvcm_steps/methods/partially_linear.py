"""Kernel-smoothed curves beside constant terms (Zeger & Diggle 1994; Wu, Tian, Yu & Wu, §2.5)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from lvcm_steps.errors import FitError, quoted
from lvcm_steps.inference.sampling import DeviationSpread, Sampling
from lvcm_steps.inference.small_sample import ShareDf
from lvcm_steps.methods.kernel import KernelSmoother
from lvcm_steps.methods.local.nodes import NodeReadout, flattened
from lvcm_steps.methods.local.one_step import CROSS_VALIDATION
from lvcm_steps.methods.outcomes import outcome_of
from lvcm_steps.methods.protocol import Criteria, Details, Estimate, HeldOut, Parameter, RowFit, Selection, Tuning
from lvcm_steps.methods.spline.expansion import Expansion
from lvcm_steps.methods.spline.fitting import FOLDS, fit_held
from lvcm_steps.methods.working import WorkingCorrelations
from lvcm_steps.numerics.arrays import Counts, Floats, by_row
from lvcm_steps.numerics.bases.fixed import generic_basis
from lvcm_steps.numerics.covariances.whitening import NoWhitener, Whitener
from lvcm_steps.numerics.equations.correlated_fit import estimate_once
from lvcm_steps.numerics.equations.solving import Solution
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.smoothing.local_polynomial import LocalPolynomial
from lvcm_steps.numerics.smoothing.smoothers import Smoother
from lvcm_steps.study.local_models import KernelSettings

_MOST_JACKKNIFE_GROUPS = 100


@dataclass(frozen=True)
class Backfit:
    """The constant terms (k,), the residuals (N,), and each row's weight (N, k) in the constant terms."""

    constants: Floats
    residuals: Floats
    row_weights: Floats


class PartiallyLinear(KernelSmoother):
    """With S the smoother, backfitting's fixed point solves ZᵀV⁻¹(I − S)(y − Zγ) = 0, which is linear in γ."""

    settings: KernelSettings

    @cached_property
    def _constants(self) -> Floats:
        return self.origins.columns[:, len(self.design.varying) :]

    @cached_property
    def _correlations(self) -> WorkingCorrelations:
        return WorkingCorrelations.of(self.design, self.settings)

    def problem(self) -> tuple[Floats, Floats]:
        return self.columns, np.column_stack([self.design.response, self._constants])

    def check(self) -> None:
        super().check()
        self._pilot_expansion(2).check("make it vary too")
        self._correlations.check()

    def _pilot_expansion(self, size: int) -> Expansion:
        basis = generic_basis(*self.design.span, min(size, len(self.design.distinct_times)))
        return Expansion(self.origins, dict.fromkeys(self.design.varying, basis))

    def backfit(
        self, smoother: Smoother, smoothing: Mapping[str, float], whitener: Whitener, counts: Floats | None = None
    ) -> Backfit:
        assert isinstance(smoother, LocalPolynomial)
        subjects = self.design.subjects
        smoothed = self.by_term(smoothing, lambda value: np.swapaxes(smoother.at_rows(value, counts), 1, 2))
        rest = self.problem()[1] - np.einsum("jrp,jp->jr", smoothed, self.columns)
        counts = np.ones(subjects.count) if counts is None else counts
        drawn = subjects.spread(counts)
        if np.isnan(rest[drawn > 0]).any():
            raise FitError("singular", 'The window around some rows is singular. Use a larger "bandwidth".')
        # Measured from its mean, a constant term's origin cannot matter.
        means = subjects.sum(self._constants).T @ (counts / subjects.sizes) / counts.sum()
        left = by_row(drawn, whitener(self._constants - means * self.origins.has_varying_level))
        right = whitener(np.nan_to_num(rest))
        system, lengths = left.T @ right, np.linalg.norm(left, axis=0)
        if lengths.min() == 0 or np.linalg.svd(system[:, 1:] / np.outer(lengths, lengths))[1][-1] < 1e-9:
            names = quoted(term.name for term in self.design.terms if not term.varying)
            raise FitError("singular", f"The curves leave nothing of {names} to estimate. Remove one, or smooth more.")
        constants = np.linalg.solve(system[:, 1:], system[:, 0])
        row_weights = right[:, 1:] @ np.linalg.inv(system[:, 1:]).T
        return Backfit(constants, rest[:, 0] - rest[:, 1:] @ constants, row_weights)

    def select(self) -> Selection:
        selection = Selection(Tuning(dict(self.fixed)), ())
        if self.free:
            # The constant terms are estimated far more precisely than the curves, so they are held at a pilot's.
            response = self.design.response - self._constants @ self._pilot_constants()
            smoother = self.local_polynomial(self.settings.degree, (self.columns, response[:, None]))
            weights = self.weights / self.weights.sum()
            selection = self.choose(
                self.prediction_error(lambda h: smoother.held_out(h)[..., 0], self.columns, response, weights)
            )

        def under(name: str) -> Selection:
            return replace(selection, tuning=replace(selection.tuning, choices={"correlation": name}))

        return self._correlations.select(outcome_of(self.design), self._plain(selection.tuning), under)

    def _pilot_constants(self) -> Floats:
        for size in (8, 6, 4, 2):
            try:
                pilot = fit_held(self._pilot_expansion(size), outcome_of(self.design))
                break
            except FitError:
                if size == 2:
                    raise
        return pilot.solution.coefficients[-self._constants.shape[1] :]

    def _plain(self, tuning: Tuning) -> Solution:
        """The fit under independence, as the working correlations take one."""
        residuals = self.backfit(self.smoother, tuning.smoothing, NoWhitener()).residuals
        spent = np.zeros(round(self.total_freedom(tuning)))
        scale = float(residuals @ residuals) / max(len(residuals) - len(spent), 1)
        return Solution(spent, spent > 0, self.design.response - residuals, scale, np.empty(0), NoWhitener())

    def _whitener(self, tuning: Tuning, state: Sequence[float]) -> Whitener:
        return self._correlations.build(tuning.choices["correlation"]).whitener(np.array(state))

    def _coefficients(self, smoothed: Floats, constants: Floats) -> Floats:
        """From the smoothed responses (1 + k, T, p)."""
        return np.concatenate([flattened(smoothed[0] - np.tensordot(constants, smoothed[1:], 1)), constants])

    def _fit(self, smoother: Smoother, smoothing: Mapping[str, float], times: Floats, constants: Floats) -> Floats:
        derivative = self.settings.derivative
        smoothed = self.by_term(smoothing, lambda value: np.moveaxis(smoother.fit(value, times, derivative), -1, 0))
        return self._coefficients(smoothed, constants)

    def estimate(self, tuning: Tuning) -> Estimate:
        name, plain = tuning.choices["correlation"], self._plain(tuning)
        structure = self._correlations.build(name)
        correlation = estimate_once(outcome_of(self.design), structure, plain)
        constants = self.backfit(self.smoother, tuning.smoothing, structure.whitener(correlation)).constants
        described = {"scale": plain.scale, **structure.describe(correlation)}
        return Estimate(
            coefficients=self._fit(self.smoother, tuning.smoothing, self.readout(tuning).nodes.times, constants),
            state=tuple(correlation),
            parameters=(*Parameter.listed(described), *self.smoothing_parameters(tuning)),
            criteria=Criteria(self.total_freedom(tuning)),
            description=(
                f"{self.title()}, backfitted with the constant terms (Zeger & Diggle 1994) under "
                f"{self._correlations.describe(name)}.{self.describe_smoothing(tuning, CROSS_VALIDATION)}"
            ),
            notices=tuple(self._correlations.notices(name, correlation)),
            on_boundary=structure.is_held_at_zero(correlation),
        )

    def _refits(
        self, smoother: Smoother, smoothing: Mapping[str, float], times: Floats, whitener: Whitener, counts: Counts
    ) -> list[Floats | FitError]:
        derivative = self.settings.derivative
        smoothed = self.by_term(smoothing, lambda h: np.moveaxis(smoother.refit(h, times, counts, derivative), -1, 1))
        refits: list[Floats | FitError] = []
        for own, row in zip(smoothed, counts.astype(float), strict=True):
            try:
                refits.append(self._coefficients(own, self.backfit(smoother, smoothing, whitener, row).constants))
            except FitError as error:
                refits.append(error)
        return refits

    def refit(self, tuning: Tuning, estimate: Estimate, counts: Counts) -> Sequence[Floats | FitError]:
        times = self.readout(tuning).nodes.times
        whitener = self._whitener(tuning, estimate.state)
        return self._refits(self.smoother, tuning.smoothing, times, whitener, counts)

    def held_out(self, tuning: Tuning, estimate: Estimate) -> HeldOut:
        subjects, whitener = self.design.subjects, self._whitener(tuning, estimate.state)
        folds, errors = min(FOLDS, subjects.count), np.full(subjects.n_rows, np.nan)
        for fold in range(folds):
            training = np.arange(subjects.count) % folds != fold
            try:
                residuals = self.backfit(self.smoother, tuning.smoothing, whitener, training.astype(float)).residuals
            except FitError:
                continue  # The fold's errors stay NaN, which the caller reports.
            errors = np.where(training[subjects.index], errors, residuals)
        return HeldOut(errors, folds)

    def details(self, tuning: Tuning, estimate: Estimate) -> Details:
        residuals = self.backfit(self.smoother, tuning.smoothing, self._whitener(tuning, estimate.state)).residuals
        between = partial(self._correlations.build(tuning.choices["correlation"]).between, np.array(estimate.state))
        return Details(RowFit(self.design.response - residuals, residuals, None, between))

    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        self._held_whitener = self._whitener(tuning, estimate.state)
        return super().sampling(tuning, estimate)

    def sampling_at(
        self, smoother: Smoother, smoothing: Mapping[str, float], readout: NodeReadout, said: str
    ) -> Sampling:
        """By refits. Past a hundred subjects, consecutive ones are left out together."""
        subjects, times, whitener = self.design.subjects, readout.nodes.times, self._held_whitener
        n_groups = min(subjects.count, _MOST_JACKKNIFE_GROUPS)
        group = np.arange(subjects.count) * n_groups // subjects.count
        groups = Groups.from_sizes(np.bincount(group))
        fit = self.backfit(smoother, smoothing, whitener)
        center = self._fit(smoother, smoothing, times, fit.constants)
        refits = self._refits(
            smoother, smoothing, times, whitener, (group != np.arange(n_groups)[:, None]).astype(np.uint8)
        )
        deviations = np.array([center * np.nan if isinstance(refit, FitError) else center - refit for refit in refits])
        parts = flattened(self.by_term(smoothing, lambda value: self.left_out_terms(smoother, value, times, True)))
        own = subjects.sum(fit.row_weights**2)
        gained = groups.sum(own) / np.maximum(1 - groups.sum(own) / own.sum(axis=0), 1e-9)
        shares = np.column_stack([groups.sum(parts[subjects.count : -1]), gained])
        reference = ShareDf(np.append(parts[-1], own.sum(axis=0)), shares)
        if n_groups < subjects.count:
            said += f" The jackknife leaves out {n_groups} groups of subjects in turn."
        return Sampling(readout, center, DeviationSpread(deviations), reference, said, after_selection=bool(self.free))
