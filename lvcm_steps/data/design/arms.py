"""The groups that a study compares: the first factor among its terms that is fixed for each subject."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import Design
from lvcm_steps.numerics.arrays import Ints

_MOST_ARMS = 7


@dataclass(frozen=True)
class Arms:
    """With no such factor, `column` is None and everyone is in one arm."""

    column: str | None
    levels: tuple[str, ...]
    of_subject: Ints

    @classmethod
    def of(cls, design: Design) -> "Arms":
        subjects = design.subjects
        for name, column in design.covariates.items():
            is_factor = column.dtype == "category"
            if name == design.facts.origin.time or not (is_factor or column.isin(column.agg(["min", "max"])).all()):
                continue
            codes, levels = pd.factorize(column, sort=True)
            if 1 < len(levels) <= _MOST_ARMS and not subjects.gaps(codes).any():
                labels = tuple(str(level) if is_factor else f"{level:g}" for level in levels)
                return cls(str(name), labels, codes[subjects.first_rows])
        return cls(None, ("all",), np.zeros(subjects.count, dtype=np.int64))
