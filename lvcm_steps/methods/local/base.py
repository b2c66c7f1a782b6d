"""What the local estimators share: a bandwidth or a penalty for each term, chosen by cross-validation."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from lvcm_steps.errors import StudyError, quoted
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.sampling import IGNORES_CHOICE, JACKKNIFE, SANDWICH
from lvcm_steps.inference.support import Support
from lvcm_steps.methods.ladder_search import LadderSearch, edge_notices, fixed_values
from lvcm_steps.methods.local.nodes import NodeReadout, Nodes
from lvcm_steps.methods.origins import Origins
from lvcm_steps.methods.protocol import Estimate, Method, Parameter, Selection, Tuning
from lvcm_steps.numerics.arrays import Flags, Floats
from lvcm_steps.numerics.smoothing.kernels import KERNELS, Kernel
from lvcm_steps.study.local_models import LocalSettings

_MOST_TERMS = 40
_LADDER_STEP = 1.4
_WIDEST = 1.6
"""In ranges of time. A wider window is nearly one polynomial."""
_WIDENINGS = (1, 1.25, 1.6, 2.1, 3.1)
_WIDEST_FOR_INFERENCE = 0.5
"""A wider window could not show a shape that the choice of bandwidth missed."""
_DEGREES = ("constant", "linear", "quadratic", "cubic", "quartic")


class LocalMethod(Method):
    settings: LocalSettings

    @abstractmethod
    def degrees_of_freedom(self, value: float) -> float:
        """About how many coefficients a curve with this bandwidth or penalty is worth."""

    @property
    def parameter(self) -> str:
        return self.settings.smoothing_key

    @property
    def kernel(self) -> Kernel:
        return KERNELS[self.settings.kernel]

    @cached_property
    def fixed(self) -> dict[str, float]:
        return fixed_values(self.parameter, getattr(self.settings, self.parameter), self.design.varying)

    @property
    def free(self) -> list[str]:
        return [name for name in self.design.varying if name not in self.fixed]

    @cached_property
    def origins(self) -> Origins:
        return Origins.chosen(self.design, self.settings.origin, self.fixed)

    def ladder(self) -> list[float]:
        """The values searched, from the smoothest."""
        narrowest = min(0.04, 0.2 * self.design.subjects.n_rows**-0.2)
        steps = np.arange(np.ceil(np.log(_WIDEST / narrowest) / np.log(_LADDER_STEP)) + 1)
        return (_WIDEST * np.ptp(self.design.distinct_times) / self.kernel.width / _LADDER_STEP**steps).tolist()

    def check(self) -> None:
        fixed_values(self.parameter, getattr(self.settings, self.parameter), self.design.varying)
        if len(self.design.terms) > _MOST_TERMS:
            raise StudyError(
                f'{len(self.design.terms)} terms are over this method\'s limit of {_MOST_TERMS}. Use fewer, or "gee".'
            )
        n_times, degree = len(self.design.distinct_times), self.settings.degree
        if n_times <= degree:
            time = self.design.facts.origin.time
            raise StudyError(f'"{time}" has {n_times} distinct times, too few for "degree: {degree}". Lower it.')

    def estimands(self) -> list[Estimand]:
        return self._estimands

    def requested(self) -> list[Estimand]:
        return super().estimands()

    @cached_property
    def _estimands(self) -> list[Estimand]:
        estimands = self.requested()
        if not self.settings.derivative:
            return estimands
        for estimand in estimands:
            constants = [part.term for part in estimand.parts if part.term not in self.design.varying]
            if estimand.kind == "contrast" and constants:
                raise StudyError(f"contrasts.{estimand.name}: {quoted(constants)} has no derivative. Leave it out.")
        return [replace(own, kind="derivative") if own.is_curve else own for own in estimands]

    def readout(self, tuning: Tuning) -> NodeReadout:
        lost = self.settings.derivative
        freedom = {name: max(1, self.degrees_of_freedom(tuning.smoothing[name]) - lost) for name in self.design.varying}
        nodes = Nodes.of(self.design, self.settings, self.estimands(), max(freedom.values()))
        return NodeReadout(self.design, self.origins.mixing, nodes, freedom, self.settings.derivative)

    def by_term(self, smoothing: Mapping[str, float], compute: Callable[[float], Floats]) -> Floats:
        """Term l along the last axis is read from the whole result at its own value (Wu, Tian, Yu & Wu, 3.12)."""
        once = cache(compute)
        return np.stack([once(smoothing[name])[..., place] for place, name in enumerate(self.design.varying)], axis=-1)

    def choose(self, score: Callable[[Mapping[str, float]], float], criterion: str = "cv") -> Selection:
        """`score` takes a value for every varying term."""
        if not self.free:
            return Selection(Tuning(dict(self.fixed)), ())
        ladder = self.ladder()
        search = LadderSearch(
            self.parameter, criterion, dict.fromkeys(self.free, ladder), lambda own: score(self.fixed | own)
        )
        chosen, candidates = search.run()
        roughest, smoothest = ([name for name in chosen if chosen[name] == edge] for edge in (ladder[-1], ladder[0]))
        return Selection(
            Tuning(self.fixed | chosen), candidates, tuple(edge_notices(self.parameter, roughest, smoothest))
        )

    def prediction_error(
        self, held_out: Callable[[float], Floats], columns: Floats, response: Floats, weights: Floats
    ) -> Callable[[Mapping[str, float]], float]:
        """The score of 3.22. `held_out` gives the coefficients (N, p) at each row from the other subjects."""
        parts = cache(lambda value: np.ascontiguousarray((held_out(value) * columns).T))

        def score(smoothing: Mapping[str, float]) -> float:
            errors = response - sum(parts(smoothing[name])[place] for place, name in enumerate(self.design.varying))
            return float(weights @ errors**2)

        return score

    def higher_degree(self, n_times: int) -> int:
        """For intervals (Calonico, Cattaneo & Farrell 2018). A local line has the same bias as a local mean."""
        return min(max(self.settings.degree + 1, 2), n_times - 1)

    def widened(self, tuning: Tuning, estimate: Estimate, singular: Callable[[float], Flags]) -> dict[str, float]:
        """Bandwidths for intervals: the chosen ones, widened just until no supported node is `singular`."""
        design = self.design
        readout = self.readout(tuning)
        smoothing = dict(tuning.smoothing)
        times = readout.nodes.times
        support = Support(design, readout)
        singular = cache(singular)
        widest = _WIDEST_FOR_INFERENCE * float(np.ptp(design.distinct_times)) / self.kernel.width
        known = ~np.isnan(estimate.coefficients[: len(times) * len(design.varying)].reshape(-1, len(times)))
        for name, reported in zip(design.varying, known, strict=True):
            needed = reported & support.at(name, times)
            narrowest = min(smoothing[name], widest) if name in self.free else smoothing[name]
            tried = sorted({*(narrowest * factor for factor in _WIDENINGS), smoothing[name]})
            smoothing[name] = next((value for value in tried if not singular(value)[needed].any()), smoothing[name])
        return smoothing

    def as_fitted_wording(self) -> str:
        said = SANDWICH if self.settings.inference == "sandwich" else f"Intervals and tests use {JACKKNIFE}."
        return said + (IGNORES_CHOICE if self.free else " They take no account of smoothing bias.")

    def smoothing_parameters(self, tuning: Tuning) -> tuple[Parameter, ...]:
        return tuple(Parameter(f"{self.parameter}[{name}]", tuning.smoothing[name]) for name in self.design.varying)

    def total_freedom(self, tuning: Tuning) -> float:
        constants = len(self.design.terms) - len(self.design.varying)
        return constants + sum(self.degrees_of_freedom(value) for value in tuning.smoothing.values())

    def local_fit_name(self, degree: int) -> str:
        return f"local {_DEGREES[degree]}"

    def describe_smoothing(self, tuning: Tuning, criterion: str) -> str:
        how = f", chosen{f' for {quoted(self.free)}' if self.fixed else ''} by {criterion}" if self.free else ""
        order = ("", "first", "second", "third")[self.settings.derivative]
        shown = f" The curves shown are {order} derivatives." if order else ""
        plural = "bandwidths" if self.parameter == "bandwidth" else "penalties"
        return f" The {plural} are {listed(tuning.smoothing, self.design.varying)}{how}.{shown}"


def listed(values: Mapping[str, float], names: Sequence[str]) -> str:
    return ", ".join(f"{name} {values[name]:.3g}" for name in names)
