"""`inference: auto` for each of many penalised fits: the stacked twin of `ByPenalty.sampling`."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lvcm_steps.inference.sampling import CovarianceSpread, Sampling
from lvcm_steps.inference.small_sample import SandwichDf, StackedJackknifeDf
from lvcm_steps.inference.support import Support, Supports
from lvcm_steps.methods.basis.by_penalty import PenalizedReadout
from lvcm_steps.methods.common.expansion import Expansion
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.bases.hats import HatBasis
from lvcm_steps.numerics.stacks.regression import StackedFit


@dataclass(frozen=True)
class ExpandedFit:
    expansion: Expansion
    fit: StackedFit

    @property
    def edf(self) -> list[dict[str, float]]:
        """Of each response's curves."""
        columns = {name: self.fit.edf[:, self.expansion.columns_of[name]].sum(axis=1) for name in self.expansion.bases}
        return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]


def sampling_of(richer: ExpandedFit, tested: ExpandedFit, row_sd: Floats, sd_at_visits: Floats) -> Sampling:
    visits = HatBasis(richer.expansion.origins.design.distinct_times)
    rich, deviations = tested.fit, richer.fit.jackknife_deviations
    for_tests = Sampling(
        tested.expansion,
        rich.coefficients,
        CovarianceSpread(rich.sandwich_covariance() + rich.unseen_covariance()),
        SandwichDf(rich),
        description="",
        uses_every_time=True,
        assumed=CovarianceSpread(rich.model_covariance()),
        by_unit=rich.unit_errors,
        sd_by_time=lambda times: sd_at_visits @ visits(times).T,
    )
    spread, reference = CovarianceSpread(deviations.mT @ deviations), StackedJackknifeDf(richer.fit)
    sampling = Sampling(richer.expansion, richer.fit.coefficients, spread, reference, description="")
    return replace(sampling, after_selection=True, for_tests=for_tests, row_sd=row_sd)


def supports_of(reported: ExpandedFit) -> Supports:
    """A support depends on the response only by the degrees of freedom of its finest curve, and often not at all."""
    expansion, design = reported.expansion, reported.expansion.origins.design

    @cache
    def support(edf: float) -> Support:
        return Support(design, PenalizedReadout(expansion, dict.fromkeys(design.varying, edf)), smoothing_chosen=True)

    finest = [max(edf.values()) for edf in reported.edf]
    if (narrowest := support(max(finest))).is_everywhere:
        return Supports([narrowest] * len(finest))
    return Supports(list(map(support, finest)))
