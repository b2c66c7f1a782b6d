"""The quantities reported: each is a linear combination of terms, as a curve in time or as one number."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lvcm_steps.data.design.design import Design
from lvcm_steps.inference.sampling import Readout
from lvcm_steps.inference.support import Support
from lvcm_steps.numerics.arrays import Flags, Floats
from lvcm_steps.numerics.equations.links import LINKS, Link


@dataclass(frozen=True)
class Part:
    """`weight` times a term, at the running time or at the fixed time `at`. The weight may differ by time."""

    term: str
    weight: float | Callable[[Floats], Floats] = 1.0
    at: float | None = None

    def times(self, running: Floats) -> Floats:
        return running if self.at is None else np.full(len(running), self.at)

    def weights(self, running: Floats) -> Floats:
        return self.weight(running) if callable(self.weight) else np.full(len(running), self.weight)


@dataclass(frozen=True)
class Axis:
    """A curve's own time, such as the time since a treatment began. The curve is a straight line in it."""

    first: float
    last: float
    supported: Callable[[Floats], Flags]


@dataclass(frozen=True)
class Estimand:
    """link⁻¹(Σ parts + shift). `kind` is "term", "derivative", "contrast", "prediction" or "effect"."""

    name: str
    kind: str
    is_curve: bool
    parts: tuple[Part, ...]
    shift: Callable[[Floats], Floats] = np.zeros_like
    link: Link = LINKS["identity"]
    axis: Axis | None = None

    def span(self, design: Design) -> tuple[float, float]:
        return (self.axis.first, self.axis.last) if self.axis else design.span

    def loadings(self, readout: Readout, times: Floats) -> Floats:
        each = [part.weights(times)[:, None] * readout.loadings(part.term, part.times(times)) for part in self.parts]
        if len(each) == 1:
            return each[0]
        total = np.sum(each, axis=0)
        # A change from a time to itself is exactly nothing, and must not be left as rounding noise.
        return np.where(np.abs(total) <= 1e-12 * np.max(np.abs(each), axis=0), 0, total)

    def supported(self, support: Support, times: Floats) -> Flags:
        if self.axis:
            return self.axis.supported(times)
        each = [support.at(part.term, part.times(times)) | (part.weights(times) == 0) for part in self.parts]
        return np.all(each, axis=0)

    def shapes(self, readout: Readout, design: Design, times: Floats) -> Floats:
        """The coarsest of its curves' shapes: finer ones would test one curve alone, not the combination."""
        running = [part.term for part in self.parts if part.at is None and part.term in design.varying]
        if self.axis:
            return np.vander((times - times.mean()) / np.ptp(times), 2)
        return min((readout.shapes(term, times) for term in running), key=lambda shapes: shapes.shape[1])


def term_estimands(design: Design) -> list[Estimand]:
    return [Estimand(term.name, "term", term.varying, (Part(term.name),)) for term in design.terms]
