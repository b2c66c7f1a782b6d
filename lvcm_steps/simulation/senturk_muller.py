"""The simulation of Şentürk & Müller (2008, §3): two lags of a smooth covariate that is seen with error."""

import numpy as np
import pandas as pd

from lvcm_steps.data.design.terms import INTERCEPT
from lvcm_steps.errors import StudyError
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.simulation.generator import Generator, serial_process
from lvcm_steps.study.simulation import Cell, SenturkMullerDesign

_TIMES = np.linspace(0.01, 1, 20)
_STEP = _TIMES[1] - _TIMES[0]
_FIRST_WITH_INSTRUMENTS = 4


class SenturkMuller(Generator):
    """The paper has 1 to 20 visits a subject, 14 on average. Here k visits have a chance proportional to k."""

    def __init__(self, settings: SenturkMullerDesign, cell: Cell) -> None:
        self._n_subjects, self._with_error = cell.subjects, settings.measurement_error
        # The covariate starts two steps early, so that the first responses have their lags.
        times = np.concatenate([_TIMES[0] - _STEP * np.array([2, 1]), _TIMES])
        values, vectors = np.linalg.eigh(6 * np.exp(-8 * (times[:, None] - times) ** 2))
        self._mean = 20 + 180 * times**2
        self._root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def draw(self, random: np.random.Generator) -> pd.DataFrame:
        shape = (self._n_subjects, len(_TIMES))
        x = self._mean + random.standard_normal((shape[0], len(self._mean))) @ self._root
        error = np.sqrt(0.15) * serial_process(random, np.full((shape[0], shape[1] - 1), np.exp(-0.3 * _STEP)))
        y = (
            self.truth(INTERCEPT, _TIMES)
            + self.truth("x[lag1]", _TIMES) * x[:, 1:-1]
            + self.truth("x[lag2]", _TIMES) * x[:, :-2]
        )
        noise = random.standard_normal((2, *shape)) * self._with_error
        counts = np.arange(1, shape[1] + 1)
        seen = random.random(shape).argsort(axis=1) < random.choice(counts, (shape[0], 1), p=counts / counts.sum())
        subject, visit = np.nonzero(seen)
        observed = {"x": (x[:, 2:] + 0.1 * noise[0])[seen], "y": (y + error + 0.15 * noise[1])[seen]}
        return pd.DataFrame({"id": subject + 1, "t": _TIMES[visit], **observed})

    def truth(self, term: str, times: Floats) -> Floats:
        curves = {
            INTERCEPT: 250 + 200 * np.sin(3 * np.pi * times),
            "x[lag1]": -200 - 180 * times,
            "x[lag2]": 50 + 150 * times**2,
        }
        if term not in curves and not term.startswith("x[lag"):
            raise StudyError(f'the design has true curves for "Intercept" and the lags of "x" only, not for "{term}".')
        return curves.get(term, np.zeros(len(times)))

    def grid(self, count: int) -> Floats:
        return _TIMES[_FIRST_WITH_INSTRUMENTS:]
