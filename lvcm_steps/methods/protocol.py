"""What a method supplies. Selection tables, resampling, bands, tests and the report are built on this alone."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module

from lvcm_steps.data.design import Design
from lvcm_steps.errors import FitError, Notice
from lvcm_steps.inference.sampling import Readout, Sampling
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.families import LINKS, Link
from lvcm_steps.study.model import ModelSettings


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


@dataclass(frozen=True)
class Estimate:
    """A fit at fixed tuning. `state` is whatever else the method needs to take the fit up again."""

    coefficients: Floats
    state: tuple[float, ...]
    parameters: tuple[Parameter, ...]
    criteria: Criteria
    description: str
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True)
class HeldOut:
    """Each row's error (N,) when its subject is left out; NaN where it cannot be predicted."""

    errors: Floats
    folds: int


class Method(ABC):
    """One model's settings bound to its design. Any step but `check` may raise FitError."""

    def __init__(self, settings: ModelSettings, design: Design) -> None:
        self.settings = settings
        self.design = design

    @property
    def link(self) -> Link:
        """Maps the sum of the terms to the mean response."""
        return LINKS["identity"]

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
    def held_out(self, tuning: Tuning, estimate: Estimate) -> HeldOut:
        """Predict each subject from the others."""

    @abstractmethod
    def refit(self, tuning: Tuning, estimate: Estimate, counts: Floats) -> Sequence[Floats | FitError]:
        """The coefficients under each row of subject counts (B, n); NaN for one that is then undetermined."""

    @abstractmethod
    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        """The sampling distribution that the key `inference` asks for. Not called for the bootstrap."""


def method_for(settings: ModelSettings, design: Design) -> Method:
    module, _, name = settings.implementation.partition(":")
    return getattr(import_module(module), name)(settings, design)
