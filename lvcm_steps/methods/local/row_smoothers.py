"""The local polynomial that smooths a design's rows."""

from dataclasses import replace

from lvcm_steps.methods.local.bandwidths import Bandwidths
from lvcm_steps.methods.results import Summary
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.refits import RowWeights
from lvcm_steps.numerics.smoothing.local_polynomial import LocalPolynomial, RowProducts
from lvcm_steps.numerics.smoothing.widening import WideningPolynomial
from lvcm_steps.study.local_models import OneStepSettings


def local_polynomial(
    bandwidths: Bandwidths, weights: RowWeights, columns: Floats, responses: Floats, degree: int
) -> LocalPolynomial:
    design, products = bandwidths.design, RowProducts.of(weights.values, columns, responses)
    return LocalPolynomial(design.units, design.distinct_times, design.wave, products, degree)


def smoother_of(
    bandwidths: Bandwidths, weights: RowWeights, columns: Floats, responses: Floats, degree: int
) -> LocalPolynomial | WideningPolynomial:
    """A bandwidth that is written out holds at every time. A chosen one widens where the data are thin."""
    plain = local_polynomial(bandwidths, weights, columns, responses, degree)
    return plain if bandwidths.fixed else WideningPolynomial(plain, columns)


def with_widening_told(summary: Summary, bandwidths: Bandwidths) -> Summary:
    if bandwidths.fixed or bandwidths.key != "bandwidth":
        return summary
    return replace(summary, description=f"{summary.description} The windows widen where the data are thin.")


def weights_phrase(settings: OneStepSettings) -> str:
    given = f', times "{settings.weights}"' if settings.weights else ""
    return f"equal weight for each {settings.weighting}{given}"
