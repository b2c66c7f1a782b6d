"""Which keys suit each family. Its mathematics is in `numerics/equations/families.py`, under the same name."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal


@dataclass(frozen=True)
class FamilyRules:
    links: tuple[str, ...]
    """The first is the default."""
    takes_trials: bool = False
    least_dispersion: float | None = None
    """The least `dispersion` that a simulation may give it; None if it has none."""
    is_least_squares: bool = False
    """Whether the identity link makes the model linear, so that a resample needs only sums over subjects."""


FAMILY_RULES = {
    "gaussian": FamilyRules(("identity", "log", "inverse"), is_least_squares=True),
    "binomial": FamilyRules(("logit", "probit", "cloglog", "log", "identity"), takes_trials=True),
    "poisson": FamilyRules(("log", "identity", "sqrt"), least_dispersion=1),
    "gamma": FamilyRules(("log", "inverse", "identity"), least_dispersion=0),
}
SIMULATED_FAMILY_RULES = FAMILY_RULES | {"transformation": FamilyRules(("logit", "cloglog", "probit"))}

if TYPE_CHECKING:
    FamilyName = str
    SimulatedFamilyName = str
else:
    FamilyName = Literal[*FAMILY_RULES]
    SimulatedFamilyName = Literal[*SIMULATED_FAMILY_RULES]
