"""Generalised estimating equations by Fisher scoring (Liang & Zeger 1986)."""

from dataclasses import dataclass, replace

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.numerics.arrays import Flags, Floats, by_row
from lvcm_steps.numerics.correlations.base import Residuals, Structure
from lvcm_steps.numerics.families import FAMILIES, LINKS, Family, Link
from lvcm_steps.numerics.linear import column_scales, solve
from lvcm_steps.numerics.subjects import Subjects
from lvcm_steps.numerics.whitening import NoWhitener, Whitener

MOST_ITERATIONS = 200
TOLERANCE = 1e-8
"""The length of the last step, in standard errors."""


@dataclass(frozen=True)
class Outcome:
    """Everything about the rows except the design matrix.

    Var(y) = scale · variance(μ) / precision. `emphasis` (n,) multiplies a subject's equations without saying
    anything about its variance.
    """

    subjects: Subjects
    response: Floats
    offset: Floats
    precision: Floats
    emphasis: Floats
    family: Family
    link: Link

    @property
    def is_linear(self) -> bool:
        return self.family.name == "gaussian" and self.link.name == "identity"

    def deviance(self, predictor: Floats) -> float:
        return float(self.precision @ self.family.deviance(self.response, self.link.mean(predictor)))

    def linearize(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The root working weights (dμ/dη)/SD and the Pearson residuals, at η = `predictor`."""
        mean = self.link.mean(predictor)
        inverse_sd = np.sqrt(self.precision / self.family.variance(mean))
        return self.link.slope(predictor) * inverse_sd, (self.response - mean) * inverse_sd

    def linear_near(self, predictor: Floats) -> "Outcome":
        """The weighted linear model that one scoring step from `predictor` solves."""
        if self.is_linear:
            return self
        root_weight, pearson = self.linearize(predictor)
        response = predictor + pearson / root_weight
        return replace(self, response=response, precision=root_weight**2, family=FAMILIES["gaussian"], link=LINKS["identity"])

    def admits(self, predictor: Floats) -> bool:
        with np.errstate(all="ignore"):
            return self.family.holds(self.link.mean(predictor))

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


def solve_equations(
    matrix: Floats,
    outcome: Outcome,
    working: Whitener | Structure,
    start: Floats | None = None,
    counts: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Solve Σ countᵢ · emphasisᵢ · Dᵢᵀ Vᵢ⁻¹ (yᵢ − μᵢ) = 0.

    A Whitener is held fixed. A Structure is re-estimated before each step, so it needs a fitted linear
    predictor (N,) as `start`.
    """
    subjects = outcome.subjects
    counts = np.ones(subjects.count) if counts is None else counts
    row_counts = subjects.spread(counts)
    root_emphasis = np.sqrt(row_counts * subjects.spread(outcome.emphasis))
    freedom = row_counts.sum() - matrix.shape[1]
    if freedom <= 0:
        raise FitError("too_few_rows", "There are no more rows than coefficients. Use fewer terms or a smaller size.")
    predictor = outcome.starting_predictor() if start is None else start
    coefficients = np.zeros(matrix.shape[1])
    # The part of the predictor that the coefficients do not yet account for; zero after one full step.
    surplus: Floats | None = predictor - outcome.offset
    correlation = np.empty(0)
    whitener = NoWhitener() if isinstance(working, Structure) else working
    information = None
    for _ in range(MOST_ITERATIONS):
        root_weight, pearson = outcome.linearize(predictor)
        scale = float(row_counts @ pearson**2 / freedom)
        rounding = 1e-27 * float(row_counts @ (root_weight * predictor) ** 2)
        if isinstance(working, Structure):
            correlation = working.estimate(Residuals(pearson / np.sqrt(scale), counts, matrix.shape[1]))
            whitener = working.whitener(correlation)
        if information is None or isinstance(working, Structure) or not outcome.is_linear:
            design = whitener(by_row(root_weight * root_emphasis, matrix))
            gram = design.T @ design
        if information is None:
            information, scales = gram, column_scales(gram)
        target = pearson if surplus is None else pearson + root_weight * surplus
        step, lost = solve(gram, design.T @ whitener(target * root_emphasis), scales)
        change = matrix @ step if surplus is None else matrix @ step - surplus
        fraction = _admissible_fraction(outcome, predictor, change)
        coefficients += fraction * step
        predictor = predictor + fraction * change
        # The step is measured with the first information, which does not fade as a separated fit diverges.
        if surplus is None and fraction == 1 and step @ information @ step <= tolerance**2 * scale + rounding:
            return Solution(coefficients, lost, predictor, scale, correlation, whitener)
        surplus = None if surplus is None or fraction == 1 else (1 - fraction) * surplus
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


def solve_from_independence(matrix: Floats, outcome: Outcome, structure: Structure, plain: Solution) -> Solution:
    """The fit under `structure`, starting from `plain`, the fit under independence."""
    if structure.iterated:
        return solve_equations(matrix, outcome, structure, plain.predictor)
    correlation = structure.fixed
    if correlation is None:
        standardized = outcome.linearize(plain.predictor)[1] / np.sqrt(plain.scale)
        correlation = structure.estimate(Residuals(standardized, np.ones(outcome.subjects.count), matrix.shape[1]))
    if not len(correlation):
        return plain
    held = solve_equations(matrix, outcome, structure.whitener(correlation), plain.predictor)
    return replace(held, correlation=correlation)
