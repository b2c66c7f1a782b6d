"""What a linear smoother of several responses on several columns provides."""

from dataclasses import dataclass
from typing import Protocol

from lvcm_steps.numerics.arrays import Counts, Floats


@dataclass(frozen=True)
class LeftOut:
    """At T times, for p columns and r responses, with each subject left out in turn.

    `deviations` (n, T, p, r) is the fall in the coefficients. `variance` (T, p) is the diagonal of the inverse
    information, and `shares` (n, T, p) is its rise. NaN marks a fit that the data do not determine.
    """

    deviations: Floats
    variance: Floats
    shares: Floats


class Smoother(Protocol):
    """`value` is a bandwidth or a penalty, and `times` are sorted."""

    def fit(self, value: float, times: Floats, derivative: int = 0) -> Floats:
        """(T, p, r)."""

    def refit(self, value: float, times: Floats, counts: Counts, derivative: int = 0) -> Floats:
        """(B, T, p, r)."""

    def held_out(self, value: float) -> Floats:
        """(N, p, r): the coefficients at each row's time, from the other subjects."""

    def left_out(self, value: float, times: Floats, derivative: int = 0, exact: bool = True) -> LeftOut:
        """Unless `exact`, the deviations are the sandwich's: they keep the information of all subjects."""

    def degrees_of_freedom(self, value: float) -> float:
        """About how many coefficients one curve is worth."""
