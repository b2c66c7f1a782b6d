"""Wald tests that a curve is zero, constant or linear."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.linear import orthonormal_span

HYPOTHESES = ("zero", "constant", "linear")
_FEWEST_DENOMINATOR_DF = 2


@dataclass(frozen=True)
class WaldTest:
    """`statistic` is Wald's χ² for `df` constraints. It is NaN, as `p_value` is, when the test is refused."""

    hypothesis: str
    df: int
    statistic: float = np.nan
    df_denominator: float = np.nan
    p_value: float = np.nan


def curve_tests(
    sampling: Sampling, loadings: Floats, shift: Floats, shapes: Floats, times: Floats, n_subjects: int
) -> Iterator[WaldTest]:
    """Tests of the curve loadings @ coefficients + shift over `times`, against the alternatives `shapes` (T, q).

    A hypothesis that the shapes cannot depart from, or cannot express, is not tested.
    """
    lengths = np.linalg.norm(shapes, axis=0)
    alternatives = orthonormal_span(shapes / lengths.max())
    line = np.linalg.qr(np.column_stack([np.ones(len(times)), times - times.mean()]))[0]
    previous = np.inf
    for allowed, hypothesis in enumerate(HYPOTHESES):
        null = line[:, :allowed]
        constraints = orthonormal_span(alternatives - null @ (null.T @ alternatives)).T
        if 0 < len(constraints) < previous:
            values = constraints @ (loadings @ sampling.coefficients + shift)
            yield _wald(hypothesis, sampling, constraints @ loadings, values, n_subjects)
        previous = len(constraints)


def _wald(hypothesis: str, sampling: Sampling, loadings: Floats, values: Floats, n_subjects: int) -> WaldTest:
    """Hotelling's T²: with η Wishart df, W·(η − q + 1)/(ηq) follows F(q, η − q + 1)."""
    q = len(loadings)
    deviations = sampling.spread.deviations(loadings)
    if q > n_subjects - _FEWEST_DENOMINATOR_DF or np.isnan(deviations).any():
        return WaldTest(hypothesis, q)
    axes, spreads, _ = np.linalg.svd(deviations, full_matrices=False)
    if len(spreads) < q or spreads[-1] <= 1e-7 * spreads[0]:
        return WaldTest(hypothesis, q)
    statistic = float(np.sum((axes.T @ values / spreads) ** 2))
    inflation, df = sampling.reference.joint(loadings)
    if np.isinf(df):
        return WaldTest(hypothesis, q, statistic, p_value=float(chdtrc(q, statistic)))
    denominator = df - q + 1
    if denominator < _FEWEST_DENOMINATOR_DF:
        return WaldTest(hypothesis, q)
    p_value = float(fdtrc(q, denominator, statistic * inflation * denominator / (df * q)))
    return WaldTest(hypothesis, q, statistic, denominator, p_value)
