"""Where the covariates are measured from when curves are smoothed by different amounts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvcm_steps.data.design import Design
from lvcm_steps.data.terms import INTERCEPT
from lvcm_steps.numerics.arrays import Floats, by_row


@dataclass(frozen=True)
class Origins:
    """The fit uses the `columns` X·M, and the user's coefficients are M = `mixing` times the fit's.

    Each column is taken relative to its margins: a covariate to its mean (or to its lower value, if it has
    two), an interaction to its regression on the main effects. For a constant term that only improves the
    rounding. For curves of unequal smoothness it changes the model, to one that no covariate's origin affects.
    """

    design: Design
    from_mean: bool

    @classmethod
    def chosen(cls, design: Design, origin: str, fixed: Mapping[str, float], alike_is_enough: bool = True) -> "Origins":
        """`alike_is_enough`: equal values give the same model from any origin, and then the mean rounds best."""
        any_free = len(fixed) < len(design.varying)
        alike = alike_is_enough and not any_free and len(set(fixed.values())) == 1
        return cls(design, alike or origin == "mean" or (origin == "auto" and any_free))

    @cached_property
    def columns(self) -> Floats:
        return (self.mixing.T @ self.design.matrix.T).T

    @cached_property
    def mixing(self) -> Floats:
        design = self.design
        mixing, weights = np.eye(len(design.terms)), design.subjects.equal_weights
        for place, term in enumerate(design.terms):
            margins = [
                other_place
                for other_place, other in enumerate(design.terms)
                if set(other.factors) < set(term.factors) and (other.varying or not term.varying)
            ]
            values = design.matrix[:, place]
            if not margins or (term.varying and not self.from_mean):
                continue
            if [design.terms[margin].name for margin in margins] == [INTERCEPT]:
                low, high, mean = values.min(), values.max(), float(weights @ values)
                # A covariate that is already centred stays out of the intercept altogether.
                mean = 0 if abs(mean) < 1e-12 * (high - low) else mean
                mixing[margins, place] = -(low if ((values == low) | (values == high)).all() else mean)
            else:
                columns = by_row(np.sqrt(weights), design.matrix[:, margins])
                lengths = np.linalg.norm(columns, axis=0)
                mixing[margins, place] = -np.linalg.lstsq(columns / lengths, np.sqrt(weights) * values)[0] / lengths
        return mixing
