"""The experiment of Wu, Tian, Yu & Wu (§5.3.2): subjects who are worse off start an intervention sooner."""

import numpy as np
import pandas as pd

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.simulation.generator import Generator
from lvcm_steps.study.simulation import Cell

_VISITS = np.arange(1.0, 11)
_SD = 3


class SelfSelection(Generator):
    """Half go from a mean of 20 to 19 after visit 2, and half from 19 to 17 after visit 8: −1.5 on average."""

    def __init__(self, cell: Cell) -> None:
        self._n_subjects = cell.subjects

    def draw(self, random: np.random.Generator) -> pd.DataFrame:
        subject = np.repeat(np.arange(self._n_subjects), len(_VISITS))
        time = np.tile(_VISITS, self._n_subjects)
        early = subject < self._n_subjects / 2
        start = np.where(early, 3.0, 9.0)
        after = (time >= start).astype(float)
        response = np.where(early, 20 - after, 19 - 2 * after) + _SD * random.standard_normal(len(time))
        return pd.DataFrame({"id": subject + 1, "t": time, "start": start, "after": after, "y": response})

    def truth(self, term: str, times: Floats) -> Floats:
        return np.full(len(times), -1.5 if term == "after" else np.nan)

    def grid(self, count: int) -> Floats:
        return _VISITS
