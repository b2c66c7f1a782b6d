"""What a design provides."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from lvcm_steps.numerics.arrays import Floats


class Generator(ABC):
    """One cell of a design. `scale_name` is the scale on which its curves are true."""

    scale_name = "the identity link"

    @abstractmethod
    def draw(self, random: np.random.Generator) -> pd.DataFrame:
        """One study: the columns id, t and y, and the covariates."""

    @abstractmethod
    def truth(self, term: str, times: Floats) -> Floats:
        """A term's true curve. NaN for a term that is not judged; raises StudyError for one that the design lacks."""

    @abstractmethod
    def grid(self, count: int) -> Floats:
        """`count` times that nearly every study's data will span."""


def serial_process(random: np.random.Generator, correlations: Floats) -> Floats:
    """A unit-variance Markov process (n, m), given each visit's correlation with the one before (n, m − 1)."""
    values = random.standard_normal((len(correlations), correlations.shape[1] + 1))
    for visit, correlation in enumerate(correlations.T, start=1):
        values[:, visit] = correlation * values[:, visit - 1] + np.sqrt(1 - correlation**2) * values[:, visit]
    return values
