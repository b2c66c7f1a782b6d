"""The error distributions of the linear transformation model h(Y) = Xᵀβ + ε (Cheng, Wei & Ying 1995)."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import expit, logit, ndtr, ndtri

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.equations.links import Curve


@dataclass(frozen=True)
class RankLink:
    """`survival(u)` is P(ε > u), `threshold` its inverse, and `wins(s)` is P(Y₁ > Y₂) at s = (x₁ − x₂)ᵀβ.

    `nodes_per_unit` is how many Chebyshev terms `wins` needs, for each unit of half-range, to reach about 1e-11.
    """

    name: str
    survival: Curve
    threshold: Curve
    wins: Curve
    nodes_per_unit: float


def _logistic_wins(s: Floats) -> Floats:
    """eˢ(eˢ − 1 − s)/(eˢ − 1)², in a form that is odd about ½, and by its series near 0."""
    near = np.abs(s) < 0.1
    far = np.clip(np.where(near, 1, s), -500, 500)
    series = s / 6 - s**3 / 180 + s**5 / 5040 - s**7 / 151200
    return 0.5 + np.where(near, series, (np.sinh(far) - far) / (4 * np.sinh(far / 2) ** 2))


RANK_LINKS = {
    link.name: link
    for link in (
        RankLink("logit", lambda u: expit(-u), lambda p: -logit(p), _logistic_wins, 4.5),
        RankLink("cloglog", lambda u: np.exp(-np.exp(np.minimum(u, 50))), lambda p: np.log(-np.log(p)), expit, 8.5),
        RankLink("probit", lambda u: ndtr(-u), lambda p: -ndtri(p), lambda s: ndtr(s / np.sqrt(2)), 6),
    )
}


@cache
def separated_form(name: str, half_range: float) -> tuple[Floats, Floats]:
    """C and C′ with wins(a − b) = T(a)ᵀ·C·T(b), and its slope likewise, for a and b within ±half_range.

    T is the vector of Chebyshev polynomials. A sum over all pairs then becomes two sums over subjects.
    """
    link = RANK_LINKS[name]
    count = 10 + int(np.ceil(link.nodes_per_unit * half_range))
    nodes = chebyshev.chebpts1(count)
    to_series = chebyshev.chebvander(nodes, count - 1).T * np.append(1, np.full(count - 1, 2))[:, None] / count
    series = to_series @ link.wins(half_range * (nodes[:, None] - nodes)) @ to_series.T
    return series, np.vstack([chebyshev.chebder(series) / half_range, np.zeros(count)])


def chebyshev_terms(values: Floats, count: int) -> Floats:
    """(B, count, m) from values (B, m), doubling the known terms at each step."""
    terms = np.empty((len(values), count, values.shape[1]))
    terms[:, 0], terms[:, 1], known = 1, values, 1
    while known < count - 1:
        more = min(known, count - 1 - known)
        new = terms[:, known + 1 : known + 1 + more]
        np.multiply(terms[:, 1 : 1 + more], 2 * terms[:, known, None], out=new)
        new -= terms[:, known - more : known][:, ::-1]
        known += more
    return terms
