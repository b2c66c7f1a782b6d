"""The tests of a curve under `inference: auto`, which have power against slow and against brief departures.

Each hypothesis has a Wald test against each of several nested sets of shapes. Their p-values are combined by Cauchy's
rule (Liu & Xie 2020), which holds in the tail however they depend on each other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, fdtrc

from lvcm_steps.inference.hypotheses import HYPOTHESES, Evidence, Verdict, wald_statistic
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.numerics.arrays import Floats, by_row
from lvcm_steps.numerics.linear import orthonormal_span

NESTED_SIZES = (1, 2, 4, 8, 14)
_LARGEST_P = 0.9
"""Under Cauchy's rule a p-value near 1 would cancel one as near to 0."""
_FEWEST_DF = 2
_COMPONENTS_FOR_DF = 4


@dataclass(frozen=True)
class TestedCurve:
    """A curve's `values` (T,) at `times`, as `loadings` (T, P) on a sampling's coefficients.

    `ranks` (T,) is the share of the data's distinct times that comes before each.
    """

    sampling: Sampling
    times: Floats
    ranks: Floats
    values: Floats
    loadings: Floats
    n_units: int


def nested_tests(curve: TestedCurve, fitted_shapes: Floats) -> Iterator[Verdict]:
    """A hypothesis that `fitted_shapes` (T, q) cannot depart from, or cannot express, is not tested."""
    whitening, shapes = _whitening(curve), _shapes(curve)
    fitted_span = orthonormal_span(fitted_shapes / np.linalg.norm(fitted_shapes, axis=0).max())
    most = min(fitted_span.shape[1], len(whitening))
    whitened = whitening @ shapes[:, :most]
    if most > NESTED_SIZES[-1]:
        whitened = np.column_stack([whitened, orthonormal_span(whitening @ fitted_span)])
    functionals = np.linalg.qr(whitened)[0].T[:most] @ whitening
    sizes = [*(size for size in NESTED_SIZES[:-1] if size < most), most]
    # Alone, a level is looked for in proportion to the SD. It goes last, since it is no part of the nested sets.
    level = whitening @ curve.sampling.sd_by_time(curve.times) @ whitening
    components = _Components.of(curve, np.vstack([functionals, level]))
    for allowed, hypothesis in enumerate(HYPOTHESES[:most]):
        null = shapes[:, :allowed]
        if not np.allclose(fitted_span @ (fitted_span.T @ null), null, atol=1e-6):
            return
        sets = [slice(allowed, size) if size > 1 else slice(-1, None) for size in sizes if size > allowed]
        yield combined([components.test(hypothesis, members) for members in sets])


def combined(verdicts: Sequence[Verdict]) -> Verdict:
    """The verdict of the strongest test, with the p-value of all. Those that were refused are left out."""
    made = [verdict for verdict in verdicts if not np.isnan(verdict.p_value)]
    if len(made) < 2:
        return made[0] if made else verdicts[0]
    p_values = np.clip([verdict.p_value for verdict in made], 1e-300, _LARGEST_P)
    p_value = np.arctan2(1, np.mean(1 / np.tan(np.pi * p_values))) / np.pi
    return replace(made[int(np.argmin(p_values))], p_value=float(p_value))


def closed(verdicts: Sequence[Verdict]) -> Iterator[Verdict]:
    """A curve that changes is not zero, and one that bends changes (Marcus, Peritz & Gabriel 1976)."""
    least = 0.0
    for verdict in verdicts:
        least = float(np.fmax(least, verdict.p_value))
        yield verdict if np.isnan(verdict.p_value) else replace(verdict, p_value=least)


def _shapes(curve: TestedCurve) -> Floats:
    """A level, a line, and waves that are shorter where the visits are closer."""
    line = (curve.times - curve.times.mean()) / np.ptp(curve.times)
    ranks = (curve.ranks - curve.ranks[0]) / np.ptp(curve.ranks)
    waves = np.cos(np.pi * np.outer(ranks, np.arange(2, NESTED_SIZES[-1])))
    return np.column_stack([np.ones(len(line)), line, waves])


def _whitening(curve: TestedCurve) -> Floats:
    """(r, T): makes the values independent if the working covariance is right; without one, only equally precise."""
    sampling = curve.sampling
    if sampling.assumed is None:
        expected = sampling.reference.calibrate(curve.loadings).expected
        assert expected is not None
        return np.diag(1 / np.sqrt(np.where(expected > 0, expected, np.inf)))
    deviations = sampling.assumed.deviations(curve.loadings)
    lengths = np.linalg.norm(deviations, axis=1)
    weights = 1 / np.where(lengths > 0, lengths, np.inf)
    axes, spreads, _ = np.linalg.svd(by_row(weights, deviations), full_matrices=False)
    kept = spreads > 1e-5 * spreads[0]
    return (axes[:, kept] / spreads[kept]).T * weights


@dataclass(frozen=True)
class _Components:
    """The curve's component along each shape in turn, beyond the shapes before it."""

    evidence: Evidence
    floor: Floats | None
    after_selection: bool
    by_unit: Floats | None

    @classmethod
    def of(cls, curve: TestedCurve, functionals: Floats) -> "_Components":
        sampling, loadings = curve.sampling, functionals @ curve.loadings
        floor = None if sampling.floor is None else sampling.floor.deviations(loadings)
        calibration = sampling.reference.calibrate(loadings)
        values, deviations = functionals @ curve.values, sampling.spread.deviations(loadings)
        evidence = Evidence(values, deviations, calibration, curve.n_units)
        by_unit = None if sampling.by_unit is None else sampling.by_unit(loadings)
        return cls(evidence, floor, sampling.after_selection, by_unit)

    def test(self, hypothesis: str, members: slice) -> Verdict:
        """Hotelling's: with η degrees of freedom for the covariance, W·(η − q + 1)/(ηq) follows F(q, η − q + 1)."""
        whole, values = self.evidence, self.evidence.values[members]
        evidence = Evidence(values, whole.deviations[members], whole.calibration.part(members), whole.n_subjects)
        q, df = len(values), min(evidence.df, max(whole.n_subjects - 1, 1))
        if self.by_unit is not None:
            # One or two components say too little of the units' shares, so the first few always have a say.
            df = min(df, _observed_df(self.by_unit[:, :-1][:, :_COMPONENTS_FOR_DF]))
            df = min(df, _observed_df(self.by_unit[:, members])) if q > 2 else df
        # Choosing the smoothing makes a test liberal; the jackknife's excess is left in to offset that.
        corrected = values if self.after_selection else values * np.sqrt(evidence.calibration.inflation)
        denominator, statistic = df - q + 1, wald_statistic(corrected, evidence.deviations)
        if np.isnan(statistic) or (q > 1 and denominator < _FEWEST_DF):
            return Verdict(hypothesis, q)
        statistic *= denominator / (df * q)
        p_value = fdtrc(q, denominator, statistic)
        if self.floor is not None:
            p_value = np.fmax(p_value, chdtrc(q, wald_statistic(values, self.floor[members])))
        return Verdict(hypothesis, q, statistic, q, denominator, float(p_value))


def _observed_df(errors: Floats) -> float:
    """How many equal normal units would be as evenly shared as these `errors` (units, q), less one.

    The design's own figure is too high when a small group varies more than the rest. With hᵢ the units' leverages,
    n equal ones have E Σhᵢ² = q(q + 2)/(n + 2) (Mardia 1970).
    """
    lengths = np.linalg.norm(errors, axis=0)
    if not (lengths > 0).all():
        return np.inf
    axes = orthonormal_span(errors / lengths)
    q, leverages = axes.shape[1], np.sum(axes**2, axis=1)
    return max(q * (q + 2) / float(leverages @ leverages) - 3, _FEWEST_DF)
