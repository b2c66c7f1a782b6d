"""The six scenarios of Sosa & Díaz (2010, §5)."""

import numpy as np
import pandas as pd

from lvcm_steps.data.design.terms import INTERCEPT
from lvcm_steps.errors import StudyError
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.simulation.generator import Generator, serial_process
from lvcm_steps.study.simulation import Cell

_TIMES = np.arange(1, 9) / 9
_MISSING = 0.2
_NOISE_VARIANCE = {1: 0.01, 2: 0.04, 3: 0.09}
_AUTOCORRELATION = {4: 0.335, 5: 0.665, 6: 0.820}


class SosaDiaz(Generator):
    """Scenarios 1–3 have independent errors with an SD proportional to x; 4–6 have unit-variance AR(1) errors."""

    def __init__(self, cell: Cell) -> None:
        self._n_subjects = cell.subjects
        self._scenario = cell.scenario or 1

    def draw(self, random: np.random.Generator) -> pd.DataFrame:
        subject, time = np.meshgrid(np.arange(1, self._n_subjects + 1), _TIMES, indexing="ij")
        x = 1 - np.exp(-0.5 * time - subject / self._n_subjects)
        if self._scenario in _NOISE_VARIANCE:
            error = np.sqrt(_NOISE_VARIANCE[self._scenario]) * x * random.standard_normal(x.shape)
        else:
            error = serial_process(random, np.full((len(x), len(_TIMES) - 1), _AUTOCORRELATION[self._scenario]))
        response = self.truth(INTERCEPT, time) + x * self.truth("x", time) + error
        seen = random.random(x.shape) >= _MISSING
        return pd.DataFrame({"id": subject[seen], "t": time[seen], "x": x[seen], "y": response[seen]})

    def truth(self, term: str, times: Floats) -> Floats:
        if term == INTERCEPT:
            return 3 * np.exp(times)
        if term == "x":
            return 1 + np.cos(2 * np.pi * times) + np.sin(2 * np.pi * times)
        raise StudyError(f'the design has true curves for "Intercept" and "x" only, not for "{term}".')

    def grid(self, count: int) -> Floats:
        return np.linspace(_TIMES[0], _TIMES[-1], count)
