"""Links between the sum of a model's terms and the mean response."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from lvcm_steps.numerics.arrays import Floats

Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Link:
    """η = apply(μ), μ = mean(η), and slope(η) = dμ/dη."""

    name: str
    apply: Curve
    mean: Curve
    slope: Curve
    is_monotone: bool = True
    needs_positive_predictor: bool = False


def _clipped(name: str, apply: Curve, mean: Curve, slope: Curve, low: float, high: float) -> Link:
    """A link held flat outside [low, high], where its mean would round to the edge of its range."""
    return Link(name, apply, lambda eta: mean(np.clip(eta, low, high)), lambda eta: slope(np.clip(eta, low, high)))


def _logistic_density(eta: Floats) -> Floats:
    return 0.25 / np.cosh(eta / 2) ** 2


LINKS = {
    link.name: link
    for link in (
        Link("identity", lambda mean: mean, lambda eta: eta, np.ones_like),
        Link("share", lambda mean: mean, lambda eta: np.clip(eta, 0, 1), np.ones_like),
        Link(
            "inverse",
            np.reciprocal,
            np.reciprocal,
            lambda eta: -(eta**-2),
            is_monotone=False,
            needs_positive_predictor=True,
        ),
        Link(
            "sqrt", np.sqrt, lambda eta: eta * np.abs(eta), lambda eta: 2 * np.abs(eta), needs_positive_predictor=True
        ),
        _clipped("log", np.log, np.exp, np.exp, -150, 150),
        _clipped("logit", logit, expit, _logistic_density, -35, 35),
        _clipped("probit", ndtri, ndtr, lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), -8, 8),
        _clipped(
            "cloglog",
            lambda mean: np.log(-np.log1p(-mean)),
            lambda eta: -np.expm1(-np.exp(eta)),
            lambda eta: np.exp(eta - np.exp(eta)),
            -35,
            3.55,
        ),
    )
}


IDENTITY = LINKS["identity"]
