"""The keys under `simulate:`."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from lvcm_steps.errors import quoted, suggestion
from lvcm_steps.study.base import Count, Number, Settings, Text, listed
from lvcm_steps.study.families import SIMULATED_FAMILY_RULES, Limits, SimulatedFamilyName

COLUMNS = ("id", "t", "y")
"""The subject, the time and the response of every generated data set."""

Share = Annotated[Number, Field(ge=0, lt=1)]
NotNegative = Annotated[Number, Field(ge=0)]
SubjectCounts = Annotated[
    tuple[Annotated[Count, Field(ge=4, le=1_000_000)], ...], BeforeValidator(listed), Field(min_length=1)
]
VisitCount = Annotated[Count, Field(ge=1, le=10_000)]


class Visits(Settings):
    """Either scheduled times `at`, or a `count` of uniform times over `range`."""

    at: Annotated[tuple[Number, ...], Field(min_length=2)] | None = None
    count: VisitCount | tuple[VisitCount, VisitCount] | None = None
    range: tuple[Number, Number] | None = None
    jitter: Annotated[Number, Field(ge=0, lt=0.5)] = 0
    """A visit is early or late by up to this share of the gap to its nearer neighbour."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.at is None) == (self.count is None) or (self.count is None) != (self.range is None):
            raise ValueError('give either "at: [times]", or both "count" and "range: [first, last]".')
        if self.jitter and self.at is None:
            raise ValueError('"jitter" moves the scheduled times "at". Remove it.')
        for key in ("at", "count", "range"):
            values = getattr(self, key)
            if isinstance(values, tuple) and list(values) != sorted(set(values)):
                raise ValueError(f'"{key}" must increase.')
        return self


class Covariate(Settings):
    distribution: Literal["binary", "normal", "lognormal", "uniform"]
    mean: Number | None = None
    sd: Annotated[Number, Field(gt=0)] | None = None
    changes: bool = False
    subjects: Annotated[Count, Field(ge=1)] | None = None
    stable: Share = 0
    between: Number = 0
    reacts: Number = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.distribution == "binary" and (self.sd is not None or not 0 < (self.mean or 0.5) < 1 or self.mean == 0):
            raise ValueError('a binary covariate has a "mean" between 0 and 1, and no "sd".')
        if self.subjects is not None and (self.distribution != "binary" or self.changes or self.mean is not None):
            raise ValueError('"subjects" takes the place of "mean" for a binary covariate that does not change.')
        if (self.stable or self.between or self.reacts) and not (self.changes and self.distribution == "normal"):
            raise ValueError('"stable", "between" and "reacts" are for a normal covariate with "changes: true".')
        if self.between and (self.reacts or not self.stable):
            raise ValueError('"between" needs a "stable" share, and cannot go with "reacts".')
        if self.distribution == "lognormal" and self.mean is not None and self.mean <= 0:
            raise ValueError('a lognormal covariate has a positive "mean".')
        return self


class Errors(Settings):
    """The standard deviations of normal parts. The serial one has correlation exp(−decay·|t − s|)."""

    intercept: NotNegative = 0
    serial: NotNegative = 0
    decay: Annotated[Number, Field(gt=0)] | None = None
    noise: NotNegative = 0
    slope: NotNegative = 0
    scale: Text | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.intercept or self.serial or self.noise):
            raise ValueError('give at least one of "intercept", "serial" and "noise".')
        if (self.serial > 0) != (self.decay is not None):
            raise ValueError('"serial" and "decay" go together.')
        return self


@dataclass(frozen=True)
class Cell:
    """One combination of the keys that take a list."""

    subjects: int
    scenario: int | None = None

    @property
    def folder(self) -> str:
        return f"n{self.subjects}" + ("" if self.scenario is None else f"-scenario{self.scenario}")

    @property
    def description(self) -> str:
        return ("" if self.scenario is None else f"scenario {self.scenario}, ") + f"{self.subjects:,} subjects"


class SimulationSettings(Settings):
    """Keys of every design. Each design has a subclass, listed in DESIGNS."""

    design: str
    replicates: Annotated[Count, Field(ge=2, le=100_000)] = 1000
    subjects: SubjectCounts
    baseline: Text | None = None

    def cells(self) -> list[Cell]:
        return [Cell(subjects) for subjects in dict.fromkeys(self.subjects)]

    def generating_keys(self) -> dict[str, Any]:
        """The keys that shape one cell's data. Adding a cell or more replicates leaves them unchanged."""
        return self.model_dump(mode="json", exclude={"replicates", "subjects", "scenario", "baseline"})


class CustomDesign(SimulationSettings):
    design: Literal["custom", "four_curves"] = "custom"
    visits: Visits
    missing: Share | tuple[Share, ...] = 0
    dropout: Share = 0
    leaving: Text | None = None
    covariates: dict[Text, Covariate] = Field(default_factory=dict)
    curves: Annotated[dict[Text, Text], Field(min_length=1)]
    errors: Errors
    family: SimulatedFamilyName = "gaussian"
    link: Text | None = None
    dispersion: Annotated[Number, Field(gt=0)] | None = None
    thresholds: Annotated[tuple[Number, ...], Field(max_length=50)] = ()
    censored: Limits | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in_preset(cls, keys: dict[str, Any]) -> dict[str, Any]:
        return _four_curves(keys.get("family")) | keys if keys.get("design") == "four_curves" else keys

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in self.covariates:
            if name in (*COLUMNS, "Intercept") or not name.isidentifier():
                raise ValueError(f'"{name}" cannot name a covariate. Use one word, other than {quoted(COLUMNS)}.')
        for term in self.curves:
            for name in term.split(":") if term != "Intercept" else ():
                if name not in self.covariates:
                    advice = suggestion(name, ["Intercept", *self.covariates])
                    raise ValueError(f'"curves" names "{name}", which is not among the covariates. {advice}')
        if isinstance(self.missing, tuple) and len(self.missing) != len(self.visits.at or ()):
            raise ValueError('a list under "missing" has one share for each time in "visits.at".')
        is_entangled = any(covariate.between or covariate.reacts for covariate in self.covariates.values())
        if (is_entangled or self.errors.slope or self.errors.scale) and self.family != "gaussian":
            raise ValueError('"slope", "scale", "between" and "reacts" are for the gaussian family.')
        rules = SIMULATED_FAMILY_RULES[self.family]
        if self.link is not None and self.link not in rules.links:
            raise ValueError(
                f'the {self.family} family has no link "{self.link}". {suggestion(self.link, rules.links)}'
            )
        self._check_response_keys(rules.dispersions)
        return self

    def _check_response_keys(self, dispersions: tuple[float, float] | None) -> None:
        if dispersions is None:
            if self.dispersion is not None:
                raise ValueError(f'the {self.family} family has no "dispersion". Remove it.')
        elif not dispersions[0] <= (self.dispersion or 1) < dispersions[1]:
            allowed = f"{dispersions[0]:g} or more" if dispersions[0] else f"less than {dispersions[1]:g}"
            raise ValueError(f'the {self.family} family needs a "dispersion" of {allowed}.')
        if (self.family == "ordinal") != bool(self.thresholds) or sorted(set(self.thresholds)) != list(self.thresholds):
            raise ValueError('"family: ordinal" and "thresholds" go together, and the thresholds must rise.')
        if self.censored and (
            self.family != "gaussian" or str in (type(self.censored.below), type(self.censored.above))
        ):
            raise ValueError('"censored" is for the gaussian family, and in a design its limits are numbers.')


def _four_curves(family: object) -> dict[str, Any]:
    """A smooth baseline, a wave, a bump and a constant. The baseline is lowered to suit a logit or a log."""
    baseline = {"gaussian": "2 + exp(t)", **dict.fromkeys(("binomial", "fractional", "ordinal"), "exp(t) - 2")}.get(
        str(family or "gaussian"), "exp(t) - 1"
    )
    return {
        "visits": {"count": [4, 12], "range": [0, 1]},
        "covariates": {
            "group": {"distribution": "binary"},
            "z": {"distribution": "normal"},
            "x": {"distribution": "normal", "changes": True},
        },
        "curves": {"Intercept": baseline, "group": "sin(2 * pi * t)", "z": "exp(-(t - 0.4)**2 / 0.045)", "x": "0.5"},
        "errors": {"intercept": 0.7, "serial": 0.6, "decay": 3, "noise": 0.4},
    }


class SosaDiazDesign(SimulationSettings):
    design: Literal["sosa_diaz"] = "sosa_diaz"
    subjects: SubjectCounts = (25,)
    scenario: Annotated[
        tuple[Annotated[Count, Field(ge=1, le=6)], ...], BeforeValidator(listed), Field(min_length=1)
    ] = (1, 2, 3, 4, 5, 6)

    def cells(self) -> list[Cell]:
        return [Cell(n, scenario) for scenario in dict.fromkeys(self.scenario) for n in dict.fromkeys(self.subjects)]


class SenturkMullerDesign(SimulationSettings):
    design: Literal["senturk_muller"] = "senturk_muller"
    subjects: SubjectCounts = (64,)
    measurement_error: bool = True


class SelfSelectionDesign(SimulationSettings):
    design: Literal["self_selection"] = "self_selection"
    subjects: SubjectCounts = (24,)


DESIGNS: dict[str, type[SimulationSettings]] = {
    "custom": CustomDesign,
    "four_curves": CustomDesign,
    "sosa_diaz": SosaDiazDesign,
    "senturk_muller": SenturkMullerDesign,
    "self_selection": SelfSelectionDesign,
}
