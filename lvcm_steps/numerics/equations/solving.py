"""Generalised estimating equations by Fisher scoring (Liang & Zeger 1986)."""

from dataclasses import dataclass, replace

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.numerics.arrays import Flags, Floats
from lvcm_steps.numerics.covariances.correlation import Residuals, Structure
from lvcm_steps.numerics.covariances.whitening import NoWhitener, Whitener
from lvcm_steps.numerics.equations.families import FAMILIES, LINKS, Family, Link
from lvcm_steps.numerics.equations.row_blocks import RowBlocks
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.linear import column_scales, solve

MOST_ITERATIONS = 200
TOLERANCE = 1e-8
"""The length of the last step, in standard errors."""

_COSTLY_INFORMATION = 5_000_000
"""Past this many products, the information is kept from step to step while the steps shrink quickly."""
_QUICK = 0.3**2
_NO_WEIGHT = 1e-8
_OVERSHOOT = 0.25


@dataclass(frozen=True)
class Outcome:
    """Everything about the rows except the design matrix.

    Var(y) = scale · variance(μ) / precision. `emphasis` (n,) multiplies a subject's equations without saying
    anything about its variance.
    """

    subjects: Groups
    response: Floats
    offset: Floats
    precision: Floats
    emphasis: Floats
    family: Family
    link: Link

    @property
    def is_linear(self) -> bool:
        return self.family.name == "gaussian" and self.link.name == "identity"

    @property
    def is_binary(self) -> bool:
        return self.family.name == "binomial" and bool(np.isin(self.response, (0, 1)).all())

    def deviance(self, predictor: Floats) -> float:
        return float(self.precision @ self.family.deviance(self.response, self.link.mean(predictor)))

    def gaussian_loglik(self, predictor: Floats, whitener: Whitener) -> float:
        """The Gaussian log-likelihood of the Pearson residuals under a working correlation, scale profiled out.

        For an unweighted Gaussian response under independence it is −(N/2)·log(2πe·SSE/N).
        """
        pearson = self.linearize(predictor)[1]
        variance = self.family.variance(self.link.mean(predictor))
        spread = len(pearson) * np.log(2 * np.pi * np.e * np.mean(whitener(pearson) ** 2))
        return -float(spread + whitener.log_determinant + np.log(variance / self.precision).sum()) / 2

    def linearize(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The root working weights (dμ/dη)/SD and the Pearson residuals, at η = `predictor`."""
        mean = self.link.mean(predictor)
        variance = self.family.variance(mean)
        inverse_sd = np.sqrt(self.precision / variance)
        canonical = (self.family.name, self.link.name) in (("binomial", "logit"), ("poisson", "log"))
        return (variance if canonical else self.link.slope(predictor)) * inverse_sd, (self.response - mean) * inverse_sd

    def linear_near(self, predictor: Floats) -> "Outcome":
        """The weighted linear model that one scoring step from `predictor` solves."""
        if self.is_linear:
            return self
        root_weight, pearson = self.linearize(predictor)
        response = predictor + pearson / root_weight
        return replace(
            self, response=response, precision=root_weight**2, family=FAMILIES["gaussian"], link=LINKS["identity"]
        )

    def admits(self, predictor: Floats) -> bool:
        # Every link but the inverse is monotone, so its extremes decide.
        extremes = predictor if self.link.name == "inverse" else np.array([predictor.min(), predictor.max()])
        with np.errstate(all="ignore"):
            return self.family.holds(self.link.mean(extremes))

    def predicts_some_exactly(self, root_weight: Floats) -> bool:
        """Whether rows have lost their weight to an infinite predictor. At a link's finite edge the weights grow."""
        bounded = self.family.name in ("binomial", "poisson")
        return bounded and bool(np.min(root_weight**2 / self.precision) < _NO_WEIGHT)

    def starting_predictor(self) -> Floats:
        """Halfway from each response to their mean, which is inside the range of any family and link."""
        response = self.response if self.is_linear else np.maximum(self.response, 0)
        return self.link.apply((response + response.mean()) / 2)


@dataclass(frozen=True)
class Solution:
    """`lost` marks coefficients that the sample does not determine: collinear, or driven to infinity."""

    coefficients: Floats
    lost: Flags
    predictor: Floats
    scale: float
    correlation: Floats
    whitener: Whitener


@dataclass(frozen=True)
class _Stride:
    """The last step, its `change` in the predictor, and the score's component along it where it began."""

    step: Floats
    change: Floats
    slope: float

    def times(self, share: float) -> "_Stride":
        return _Stride(share * self.step, share * self.change, share * self.slope)

    def share_to_keep(self, score: Floats) -> float:
        """Less than 1 if `score`, at its end, points well back: the secant then estimates where it passed the root.

        Estimating equations have no deviance to watch, and whole steps can circle or run away from a finite solution.
        """
        back = -float(self.step @ score)
        return max(self.slope / (self.slope + back), 0.1) if back > _OVERSHOOT * self.slope > 0 else 1


def solve_equations(
    matrix: RowBlocks,
    outcome: Outcome,
    working: Whitener | Structure,
    start: Floats | None = None,
    counts: Floats | None = None,
    tolerance: float = TOLERANCE,
    penalty: Floats | None = None,
) -> Solution:
    """Solve Σ countᵢ · emphasisᵢ · Dᵢᵀ Vᵢ⁻¹ (yᵢ − μᵢ) = penalty · β, with V free of the scale.

    A Whitener is held fixed. A Structure is re-estimated before each step, so it needs a fitted linear
    predictor (N,) as `start`.
    """
    subjects = outcome.subjects
    counts = np.ones(subjects.count) if counts is None else counts
    row_counts = subjects.spread(counts)
    root_emphasis = np.sqrt(row_counts * subjects.spread(outcome.emphasis))
    # A penalised fit spends fewer degrees of freedom than it has columns, and its caller corrects the scale.
    freedom = row_counts.sum() - (matrix.n_columns if penalty is None else 0)
    penalty = np.zeros((matrix.n_columns,) * 2) if penalty is None else penalty
    if freedom <= 0:
        raise FitError("too_few_rows", "There are no more rows than coefficients. Use fewer terms or a smaller size.")
    predictor = outcome.starting_predictor() if start is None else start
    coefficients = np.zeros(matrix.n_columns)
    # The part of the predictor that the coefficients do not yet account for; zero after one full step.
    surplus: Floats | None = predictor - outcome.offset
    correlation: Floats = np.empty(0)
    whitener = NoWhitener() if isinstance(working, Structure) else working
    gram = information = np.zeros_like(penalty)
    faded = False
    unchanging = outcome.is_linear and not isinstance(working, Structure)
    costly = subjects.n_rows * matrix.n_columns**2 > _COSTLY_INFORMATION
    last_move = np.inf
    stride: _Stride | None = None
    for iteration in range(MOST_ITERATIONS):
        root_weight, pearson = outcome.linearize(predictor)
        scale = float(row_counts @ pearson**2 / freedom)
        rounding = 1e-27 * float(row_counts @ (root_weight * predictor) ** 2)
        if isinstance(working, Structure):
            correlation = working.estimate(Residuals(pearson / np.sqrt(scale), counts, matrix.n_columns))
            whitener = working.whitener(correlation)
        target = whitener(root_emphasis * (pearson if surplus is None else pearson + root_weight * surplus))
        weights = root_weight * root_emphasis
        stale = surplus is None and (unchanging or costly)
        if stale:
            right = matrix.transposed_times(weights * whitener.transposed(target))
            step, lost = solve(gram, right - penalty @ coefficients, column_scales(information))
        if not (stale and (unchanging or step @ gram @ step < _QUICK * last_move)):
            gram, right = matrix.whitened(weights, whitener).normal_equations(target)
            gram = gram + penalty
            information = information if iteration else gram
            step, lost = solve(gram, right - penalty @ coefficients, column_scales(information))
        score = right - penalty @ coefficients
        if stride is not None and (kept := stride.share_to_keep(score)) < 1:
            coefficients -= (1 - kept) * stride.step
            predictor = predictor - (1 - kept) * stride.change
            stride = stride.times(kept)
            continue
        # Rounding may throw the steps about once the information is gone, so separation is noted when it shows.
        faded = faded or (bool(lost.any()) and outcome.predicts_some_exactly(root_weight))
        change = matrix @ step if surplus is None else matrix @ step - surplus
        last_move = float(step @ gram @ step if surplus is None else np.sum((weights * change) ** 2))
        fraction = _admissible_fraction(outcome, predictor, change)
        if surplus is None and not outcome.is_linear:
            stride = _Stride(step, change, float(step @ score)).times(fraction)
        coefficients += fraction * step
        predictor = predictor + fraction * change
        # The step is measured with the first information, which does not fade as a separated fit diverges.
        if surplus is None and fraction == 1 and step @ information @ step <= tolerance**2 * scale + rounding:
            return Solution(coefficients, lost, predictor, scale, correlation, whitener)
        surplus = None if surplus is None or fraction == 1 else (1 - fraction) * surplus
    if faded:
        raise FitError(
            "separated",
            "The response is separated: the terms predict some rows exactly, so an estimate is infinite. "
            "Merge rare levels, use a smaller size, or make a term constant.",
        )
    raise FitError(
        "not_converged",
        f"The fit did not converge in {MOST_ITERATIONS} iterations. "
        "Try a smaller size, a simpler working correlation, or the family's default link.",
    )


def _admissible_fraction(outcome: Outcome, predictor: Floats, change: Floats) -> float:
    """The longest of 1, ½, ¼, … of a step that keeps every mean inside the family's range."""
    for halvings in range(30):
        if outcome.admits(predictor + change / 2**halvings):
            return 1 / 2**halvings
    raise FitError(
        "not_converged",
        f"The {outcome.link.name} link drives fitted means to the edge of what the {outcome.family.name} family "
        "allows. Use the family's default link.",
    )
