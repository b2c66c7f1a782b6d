"""Whether enough subjects inform a term near a time."""

from functools import cache

import numpy as np

from lvcm_steps.data.design.design import SAME_TIME, Design
from lvcm_steps.data.design.terms import INTERCEPT
from lvcm_steps.inference.sampling import Readout
from lvcm_steps.numerics.arrays import Flags, Floats

FEWEST_SUBJECTS = 5


def usual_reach(design: Design, size: float) -> float:
    """Half the range for each of a curve's degrees of freedom, and never more than a tenth of the range."""
    return float(np.ptp(design.distinct_times)) / (2 * max(size, 5))


class Support:
    """A term is supported at t if each group of rows that it compares has FEWEST_SUBJECTS subjects near t.

    Near means within the fit's reach, or within half the usual gap between visits if that is more, so that the
    times between scheduled visits count as observed.
    """

    def __init__(self, design: Design, readout: Readout) -> None:
        self._design = design
        self._indicators = [
            term
            for term, values in zip(design.terms, design.matrix.T, strict=True)
            if term.varying and term.name != INTERCEPT and ((values == 0) | (values == 1)).all()
        ]
        gaps = design.subjects.gaps(design.times)[~design.repeated[design.subjects.follows]]
        usual_gap = np.median(gaps if len(gaps) else np.diff(design.distinct_times)) if design.varying else 0
        slack = 100 * SAME_TIME * np.ptp(design.distinct_times)
        self._windows: dict[str, list[tuple[Floats, Floats]]] = {term: [] for term in design.varying}
        covered = cache(lambda rows, half_width: self._covered(np.frombuffer(rows, bool), half_width))
        for term, windows in self._windows.items():
            half_width = max(readout.reach(term), usual_gap / 2) + slack
            windows += [covered(rows.tobytes(), half_width) for rows in self._groups(term)]

    def at(self, term: str, times: Floats) -> Flags:
        supported = self._design.within_range(times)
        for starts, ends in self._windows.get(term, []):
            supported &= np.searchsorted(starts, times, "right") > np.searchsorted(ends, times, "right")
        return supported

    def _covered(self, rows: Flags, half_width: float) -> tuple[Floats, Floats]:
        """The starts and ends of the stretches in which the windows around `rows` hold enough subjects."""
        time, subject = self._design.times[rows], self._design.subjects.index[rows]
        starts, ends = time - half_width, time + half_width
        # Trimmed so that one subject's windows never overlap.
        starts[1:] = np.where(np.diff(subject) == 0, np.maximum(starts[1:], ends[:-1]), starts[1:])
        # With both in order, k windows are open from the (i + k − 1)-th start to the i-th end.
        starts = np.sort(starts)[FEWEST_SUBJECTS - 1 :]
        ends = np.sort(ends)[: len(starts)]
        starts, ends = starts[starts < ends], ends[starts < ends]
        apart = starts[1:] > ends[:-1]
        return np.append(starts[:1], starts[1:][apart]), np.append(ends[:-1][apart], ends[-1:])

    def _groups(self, name: str) -> list[Flags]:
        design = self._design
        columns = dict(zip((term.name for term in design.terms), design.matrix.T, strict=True))
        everyone, indicators = np.ones(design.subjects.n_rows, dtype=bool), self._indicators

        def reference(factors: tuple[str, ...]) -> Flags:
            rows = np.all([columns[term.name] == 0 for term in indicators if term.factors == factors], axis=0)
            return rows if rows.any() else everyone

        if name == INTERCEPT:
            return [everyone, *(reference(factors) for factors in {term.factors for term in indicators})]
        for term in indicators:
            if term.name == name:
                return [columns[name] == 1, reference(term.factors)]
        values, counts = np.unique(columns[name], return_counts=True)
        if len(values) == 2:
            return [columns[name] == value for value in values]
        # A covariate that is mostly one value, such as a dose, is informed by the rows that have another.
        return [columns[name] != values[counts.argmax()]] if 2 * counts.max() > len(everyone) else [everyone]
