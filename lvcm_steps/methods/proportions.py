"""Multilevel models for functions of proportions, by iterative GLS (Castells, Ojeda & Montero 2010)."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from lvcm_steps.data.design.prepare_proportions import LEVEL_ONE, OWN
from lvcm_steps.errors import FitError, Notice, StudyError, quoted
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.methods.likelihood.forest import forest
from lvcm_steps.methods.likelihood.random_effects import RandomEffects, boundary_notices, effects_table
from lvcm_steps.methods.origins import Origins
from lvcm_steps.methods.outcomes import outcome_of
from lvcm_steps.methods.protocol import Criteria, Details, Estimate, Method, Parameter, Selection, Tuning
from lvcm_steps.methods.spline.expansion import Expansion
from lvcm_steps.methods.spline.uncertainty import sampling_as_fitted
from lvcm_steps.numerics.arrays import Counts, Floats
from lvcm_steps.numerics.covariances.whitening import NoWhitener
from lvcm_steps.numerics.equations.families import LINKS, Link
from lvcm_steps.numerics.equations.row_blocks import RowBlocks
from lvcm_steps.numerics.equations.solving import Solution
from lvcm_steps.numerics.equations.whitened_fit import WhitenedFit
from lvcm_steps.numerics.likelihoods.effects import own_products, unit_covariances
from lvcm_steps.numerics.likelihoods.igls import LEAST_LEVEL_ONE, GroupRows, Igls, Step
from lvcm_steps.numerics.linear import dependent_columns
from lvcm_steps.study.likelihood_models import ProportionsSettings

_MOST_ROWS_IN_A_GROUP = 500
_EXACT_GROUPS = Notice(
    "level1_at_zero",
    "The level-1 variance fell to 0, which treats every group's proportions as exact, however few its trials. "
    'Prefer "level1: delta" with "estimator: rigls".',
)


class Proportions(Method):
    settings: ProportionsSettings

    @property
    def link(self) -> Link:
        return LINKS[self.settings.link_name]

    @cached_property
    def _effects(self) -> RandomEffects:
        return RandomEffects(self.design)

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(Origins(self.design, from_mean=True), {})

    @cached_property
    def _igls(self) -> Igls:
        design, empty = self.design, np.empty((self.design.subjects.n_rows, 0))
        own, level_one = (
            np.column_stack([empty, *design.inputs_under(prefix).values()]) for prefix in (OWN, LEVEL_ONE)
        )
        fixed, scaled = self._expansion.origins.columns, self.settings.level1 == "inverse_n"
        rows = GroupRows(design.subjects, fixed, design.response, self._effects.standardized, own, level_one, scaled)
        return Igls(rows, self.settings.estimator == "rigls")

    @property
    def _labels(self) -> list[str]:
        return self._effects.labels + ["var[residual]"] * self._igls.rows.scaled

    def estimands(self) -> list[Estimand]:
        if self.settings.predict and (self.design.inputs_under(OWN) or len(self.settings.categories) > 2):
            raise StudyError('"predict" needs two categories, and no fixed level for each group. Use "contrasts".')
        return super().estimands()

    def check(self) -> None:
        groups = self.design.subjects
        if groups.sizes.max() > _MOST_ROWS_IN_A_GROUP:
            raise StudyError(
                f"a group has over {_MOST_ROWS_IN_A_GROUP} rows. Add up the counts of rows with the same covariates."
            )
        self._effects.check_columns()
        rows = self._igls.rows
        levels = (
            own_products(groups, rows.own, rows.fixed) / groups.sum(rows.own)[:, :, None] if rows.own.size else None
        )
        within = rows.fixed if levels is None else rows.fixed - np.einsum("jf,jfp->jp", rows.own, groups.spread(levels))
        within = within * (np.linalg.norm(within, axis=0) > 1e-9 * np.linalg.norm(rows.fixed, axis=0))
        if terms := self._expansion.terms_of(dependent_columns(within.T @ within)):
            raise StudyError(
                f"{quoted(terms)} does not vary within groups, so the groups' own levels absorb it. Remove one of them."
            )
        # Only the restricted information shows what the fixed terms leave of each variance.
        units = np.append(np.zeros(len(self._effects.labels)), [1.0] * rows.scaled)
        ones = np.ones(groups.count)
        plain, left = (Igls(rows, restricted).at(units, ones).information for restricted in (False, True))
        if len(left):
            values, vectors = np.linalg.eigh(left / np.sqrt(np.outer(plain.diagonal(), plain.diagonal())))
            if values[0] < 1e-10:
                raise self._effects.not_identified(self._involved(vectors[:, 0] / np.sqrt(plain.diagonal())))

    def _involved(self, direction: Floats) -> list[str]:
        sizes = np.sqrt(np.mean(self._effects.columns**2, axis=0))
        own = (
            self._to_user
            @ direction
            * np.append(np.outer(sizes, sizes)[np.tri(len(sizes), dtype=bool)], [1] * self._igls.rows.scaled)
        )
        return np.array(self._labels)[np.abs(own) > 1e-6 * np.abs(own).max()].tolist()

    @cached_property
    def _to_user(self) -> Floats:
        """The matrix from the fit's variances to the user's."""
        change = np.eye(len(self._labels))
        units = unit_covariances(len(self._effects.names))
        change[: len(units), : len(units)] = np.transpose([self._effects.entries(unit) for unit in units])
        return change

    def select(self) -> Selection:
        return Selection(Tuning({}), ())

    def readout(self, tuning: Tuning) -> Expansion:
        return self._expansion

    def estimate(self, tuning: Tuning) -> Estimate:
        igls, settings, step = self._igls, self.settings, self._igls.fit()
        typical = np.median(igls.rows.level_one.max(axis=1))
        values = self._to_user @ step.variances
        exact = igls.rows.scaled and step.variances[-1] < 10 * LEAST_LEVEL_ONE * igls.first.variances[-1]
        boundary = self._effects.boundary(igls.covariance(step.variances) / typical) + ["var[residual] is 0"] * bool(
            exact
        )
        if exact:
            values[-1] = 0
        errors = (
            np.sqrt(np.diag(self._to_user @ np.linalg.pinv(step.information) @ self._to_user.T))
            if not boundary
            else values * np.nan
        )
        parameters = zip(self._labels, values.tolist(), errors.tolist(), strict=True)
        restricted = settings.estimator == "rigls"
        own = igls.rows.own.shape[1] * self.design.subjects.count
        level_one = "from the delta method" if settings.level1 == "delta" else "proportional to 1/n"
        random = (
            f"random coefficients for {', '.join(self._effects.names)}"
            if self._effects.names
            else "no random coefficients"
        )
        count = len(step.coefficients) + own + len(values)
        criteria = Criteria.of_likelihood(step.loglik, count, len(self.design.response), "REML" if restricted else "ML")
        return Estimate(
            coefficients=step.coefficients,
            state=tuple(step.variances),
            parameters=tuple(Parameter(name, value, None if np.isnan(se) else se) for name, value, se in parameters),
            # Where the level-1 variance vanishes the likelihood has no bound.
            criteria=Criteria(count) if exact else criteria,
            description=(
                f"A multilevel model for the {settings.link.replace('_', ' ')} of the proportions "
                f"(Castells, Ojeda & Montero 2010), with {'a fixed level for each group, ' * bool(own)}{random} and "
                f"level-1 variances {level_one}, by {'restricted ' * restricted}iterative generalised least squares."
            ),
            notices=(_EXACT_GROUPS,) * bool(exact) + boundary_notices(boundary),
            on_boundary=bool(boundary),
        )

    def held_out(self, tuning: Tuning, estimate: Estimate) -> None:
        return None

    def refit(self, tuning: Tuning, estimate: Estimate, counts: Counts) -> Sequence[Floats | FitError]:
        refits: list[Floats | FitError] = []
        for row in counts.astype(float):
            try:
                refits.append(self._igls.fit(row, np.array(estimate.state), tolerance=1e-8).coefficients)
            except FitError as error:
                refits.append(error)
        return refits

    def _step(self, estimate: Estimate) -> Step:
        return self._igls.at(np.array(estimate.state), np.ones(self.design.subjects.count))

    def _whitened(self, step: Step, columns: Floats) -> Floats:
        """Columns times the root of each group's projection, which leaves ordinary least squares."""
        whitened = np.empty(columns.shape)
        for batch, projection in zip(self._igls.batches, step.projections, strict=True):
            values, vectors = np.linalg.eigh(projection)
            values[:, : self._igls.rows.own.shape[1]] = 0
            batch.stack(whitened)[:] = np.sqrt(np.maximum(values, 0))[:, :, None] * (
                vectors.transpose(0, 2, 1) @ batch.stack(columns)
            )
        return whitened

    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        rows, coefficients = self._igls.rows, estimate.coefficients
        both = self._whitened(self._step(estimate), np.column_stack([rows.fixed, rows.response]))
        solution = Solution(
            coefficients, np.isnan(coefficients), both[:, :-1] @ coefficients, 1.0, np.empty(0), NoWhitener()
        )
        fit = WhitenedFit(
            RowBlocks.of(rows.groups, both[:, :-1]), replace(outcome_of(self.design), response=both[:, -1]), solution
        )
        return sampling_as_fitted(self._expansion, coefficients, fit, self.settings.inference)

    def details(self, tuning: Tuning, estimate: Estimate) -> Details:
        igls, rows, step = self._igls, self._igls.rows, self._step(estimate)
        residuals = rows.response - rows.fixed @ step.coefficients
        covariance = igls.covariance(step.variances)
        tables = []
        if self._effects.names:
            random = self._whitened(step, rows.random)
            errors = self._whitened(step, residuals[:, None])[:, 0]
            given = covariance - covariance @ own_products(rows.groups, random, random) @ covariance
            tables.append(self._effects.table(rows.groups.dot(errors, random) @ covariance, given))
        if names := list(self.design.inputs_under(OWN)):
            tables.append(self._own_levels(step, names))
        scale = estimate.state[-1] if rows.scaled else 1
        exhibits = forest(self.design, rows, scale, self.sampling(tuning, estimate), self.settings.link)
        return Details(exhibits=tuple(exhibits), subject_effects=pd.concat(tables) if tables else pd.DataFrame())

    def _own_levels(self, step: Step, names: list[str]) -> pd.DataFrame:
        rows, weights, variances = self._igls.rows, np.empty(self._igls.rows.own.shape), []
        for batch, inverse in zip(self._igls.batches, step.inverses, strict=True):
            solved = inverse @ batch.stack(rows.own)
            spread = np.linalg.inv(batch.stack(rows.own).transpose(0, 2, 1) @ solved)
            batch.stack(weights)[:] = solved @ spread
            variances.append(np.einsum("iff->if", spread))
        fixed = self._whitened(step, rows.fixed)
        through_fixed = own_products(rows.groups, weights, rows.fixed)
        added = np.einsum("ifp,pq,ifq->if", through_fixed, np.linalg.inv(fixed.T @ fixed), through_fixed)
        levels = rows.groups.dot(rows.response - rows.fixed @ step.coefficients, weights)
        return effects_table(self.design, names, levels, np.concatenate(variances) + added, "fixed")
