"""What a method supplies. The stages, the inference and the report know methods only through this."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from lvcm_steps.data.design.design import Design
from lvcm_steps.errors import FitError, Notice
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.requests import requested_estimands
from lvcm_steps.inference.sampling import Readout, Sampling
from lvcm_steps.numerics.arrays import Counts, Floats, Ints
from lvcm_steps.numerics.equations.families import LINKS, Link
from lvcm_steps.resources import load
from lvcm_steps.study.model import ModelSettings


@dataclass(frozen=True)
class Initial:
    """The estimates in each bin, before any smoothing: the rows of the `raw` table."""

    raw: pd.DataFrame
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Tuning:
    """What `select` settles: each curve's size, bandwidth or penalty, and named choices such as the correlation."""

    smoothing: dict[str, float]
    choices: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Candidate:
    """One value tried for the key `parameter`. With no `score`, the `note` says why."""

    parameter: str
    value: str | dict[str, float]
    criterion: str
    score: float | None
    chosen: bool = False
    note: str | None = None


@dataclass(frozen=True)
class Selection:
    tuning: Tuning
    candidates: tuple[Candidate, ...]
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class Parameter:
    name: str
    value: float | None
    se: float | None = None

    @classmethod
    def listed(cls, values: Mapping[str, float]) -> tuple["Parameter", ...]:
        return tuple(cls(name, None if math.isnan(value) else float(value)) for name, value in values.items())


@dataclass(frozen=True)
class Qic:
    """QIC = unscaled / scale. Models that share `basis` are put on the scale of the one with most `columns`."""

    unscaled: float
    scale: float
    columns: int
    basis: str


@dataclass(frozen=True)
class Criteria:
    df: float
    loglik: float | None = None
    aic: float | None = None
    bic: float | None = None
    qic: Qic | None = None
    likelihood: str | None = None
    """What `loglik` is the likelihood of. Only models that agree in this, and in their rows, can be compared."""

    @classmethod
    def of_likelihood(cls, loglik: float, count: int, n_rows: int, likelihood: str) -> "Criteria":
        return cls(count, loglik, 2 * (count - loglik), count * math.log(n_rows) - 2 * loglik, None, likelihood)


@dataclass(frozen=True)
class Estimate:
    """A fit at fixed tuning. `state` is whatever else the method needs to take the fit up again."""

    coefficients: Floats
    state: tuple[float, ...]
    parameters: tuple[Parameter, ...]
    criteria: Criteria
    description: str
    notices: tuple[Notice, ...] = ()
    on_boundary: bool = False


@dataclass(frozen=True)
class HeldOut:
    """Each row's error (N,) when its subject is left out; NaN where it cannot be predicted."""

    errors: Floats
    folds: int


@dataclass(frozen=True)
class RowFit:
    """Each row's fitted mean and Pearson residual.

    `shifts` is the change in that residual when the row's subject is left out. `correlation` gives the assumed
    correlation of pairs of one subject's rows; None means independence.
    """

    fitted: Floats
    residuals: Floats
    shifts: Floats | None = None
    correlation: Callable[[Ints, Ints], Floats] | None = None
    given_effects: bool = False
    """Whether the fit includes each subject's own effects, which leaves no correlation to compare."""


@dataclass(frozen=True)
class Exhibit:
    """A figure as data: rows of the `diagnostics` table. `style` is "lines", "band" or "forest"."""

    name: str
    title: str
    caption: str
    style: str
    points: pd.DataFrame


@dataclass(frozen=True)
class Details:
    """What a method shows besides its terms. `subject_effects` has that table's columns."""

    rows: RowFit | None = None
    exhibits: tuple[Exhibit, ...] = ()
    subject_effects: pd.DataFrame = field(default_factory=pd.DataFrame)


class Method(ABC):
    """One model's settings bound to its design. Any step but `check` may raise FitError."""

    def __init__(self, settings: ModelSettings, design: Design) -> None:
        self.settings = settings
        self.design = design
        self.start: Initial | None = None
        """The result of `initial`, for the later steps."""

    @property
    def link(self) -> Link:
        """Maps the sum of the terms to the mean response."""
        return LINKS["identity"]

    @property
    def scale_name(self) -> str:
        """The scale that the terms add up on; a simulated truth must be on the same."""
        return f"the {self.link.name} link"

    def estimands(self) -> list[Estimand]:
        """What is reported. Needs no fit, so it also serves to check the keys."""
        return requested_estimands(self.design, self.settings, self.link)

    def initial(self) -> Initial:
        """Called only if the settings say `has_initial`."""
        raise NotImplementedError

    @abstractmethod
    def check(self) -> None:
        """Raise StudyError if the settings do not suit the data. Fits nothing."""

    @abstractmethod
    def select(self) -> Selection:
        """Score the candidates for every key that is `auto`."""

    @abstractmethod
    def estimate(self, tuning: Tuning) -> Estimate:
        """Fit at fixed tuning."""

    @abstractmethod
    def readout(self, tuning: Tuning) -> Readout:
        """How the coefficients of `estimate` and `refit` give the terms."""

    @abstractmethod
    def held_out(self, tuning: Tuning, estimate: Estimate) -> HeldOut | None:
        """Predict each subject from the others; None if the method predicts no mean."""

    @abstractmethod
    def details(self, tuning: Tuning, estimate: Estimate) -> Details:
        """Residuals, figures and subjects' effects."""

    @abstractmethod
    def refit(self, tuning: Tuning, estimate: Estimate, counts: Counts) -> Sequence[Floats | FitError]:
        """The coefficients under each row of subject counts (B, n); NaN for one that is then undetermined."""

    @abstractmethod
    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        """The sampling distribution that the key `inference` asks for. Not called for the bootstrap."""


def method_for(settings: ModelSettings, design: Design) -> Method:
    return load(settings.implementation)(settings, design)
