"""The columns of a design, by name."""

from dataclasses import dataclass

INTERCEPT = "Intercept"
RANDOM = "random:"
"""Begins the names of the inputs that hold the columns of the random effects."""


@dataclass(frozen=True)
class Term:
    """One column of the design. The columns of one categorical covariate share their `factors`.

    `column` is the formula's name for it, where that differs: "bmi" for "bmi[lag1]".
    """

    name: str
    varying: bool
    factors: tuple[str, ...]
    column: str | None = None
