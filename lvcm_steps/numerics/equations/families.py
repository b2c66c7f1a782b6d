"""Links and variance functions of the quasi-likelihood families (Liang & Zeger 1986)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri, xlogy

from lvcm_steps.numerics.arrays import Floats

Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Link:
    """η = apply(μ), μ = mean(η), and slope(η) = dμ/dη."""

    name: str
    apply: Curve
    mean: Curve
    slope: Curve


@dataclass(frozen=True)
class Family:
    """`deviance(y, μ)` is −2 times each row's quasi-likelihood. Means lie strictly between lower and upper."""

    name: str
    variance: Curve
    deviance: Callable[[Floats, Floats], Floats]
    lower: float = -np.inf
    upper: float = np.inf

    def holds(self, mean: Floats) -> bool:
        return bool(mean.min() > self.lower and mean.max() < self.upper)


def _link(name: str, apply: Curve, mean: Curve, slope: Curve, low: float, high: float) -> Link:
    """A link held flat outside [low, high], where its mean would round to the edge of its range."""
    return Link(name, apply, lambda eta: mean(np.clip(eta, low, high)), lambda eta: slope(np.clip(eta, low, high)))


def _logistic_density(eta: Floats) -> Floats:
    return 0.25 / np.cosh(eta / 2) ** 2


LINKS = {
    link.name: link
    for link in (
        Link("identity", lambda mean: mean, lambda eta: eta, np.ones_like),
        Link("share", lambda mean: mean, lambda eta: np.clip(eta, 0, 1), np.ones_like),
        Link("inverse", np.reciprocal, np.reciprocal, lambda eta: -(eta**-2)),
        Link("sqrt", np.sqrt, lambda eta: eta * np.abs(eta), lambda eta: 2 * np.abs(eta)),
        _link("log", np.log, np.exp, np.exp, -150, 150),
        _link("logit", logit, expit, _logistic_density, -35, 35),
        _link("probit", ndtri, ndtr, lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi), -8, 8),
        _link(
            "cloglog",
            lambda mean: np.log(-np.log1p(-mean)),
            lambda eta: -np.expm1(-np.exp(eta)),
            lambda eta: np.exp(eta - np.exp(eta)),
            -35,
            3.55,
        ),
    )
}


FAMILIES = {
    family.name: family
    for family in (
        Family("gaussian", np.ones_like, lambda y, mean: (y - mean) ** 2),
        Family(
            "binomial",
            lambda mean: mean * (1 - mean),
            lambda y, mean: 2 * (xlogy(y, y / mean) + xlogy(1 - y, (1 - y) / (1 - mean))),
            0,
            1,
        ),
        Family("poisson", lambda mean: mean, lambda y, mean: 2 * (xlogy(y, y / mean) - y + mean), 0),
        Family("gamma", np.square, lambda y, mean: 2 * (y / mean - 1 - np.log(y / mean)), 0),
    )
}
