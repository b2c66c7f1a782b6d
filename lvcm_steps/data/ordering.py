"""An order of subjects and rows that depends on the values alone.

Resamples and folds pick subjects by position. Ordering by a hash of ranks makes them the same whatever the
order of the file, the ids, or the units of any column.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.subjects import Subjects

Hashes = NDArray[np.uint64]


def canonical_order(
    ids: pd.Series, time: Floats | None, response: Floats, others: Sequence[pd.Series]
) -> tuple[Ints, Subjects]:
    """The rows sorted by subject and time, with the subjects sorted by size, and that grouping."""
    subject = pd.factorize(ids)[0]
    sizes = np.bincount(subject)
    when = np.zeros(len(ids)) if time is None else time
    # Time and response lead, so that models with different covariates get nearly the same folds.
    outcome = _mixed(_mixed(_ranks(when)) + _ranks(response))
    whole = outcome
    for column in others:
        whole = _mixed(whole + _ranks(column))
    subjects = np.lexsort((_total(whole, subject), _total(outcome, subject), sizes))
    place = np.empty(len(sizes), dtype=np.int64)
    place[subjects] = np.arange(len(sizes))
    return np.lexsort((whole, outcome, when, place[subject])), Subjects.from_sizes(sizes[subjects])


def _ranks(column: Floats | pd.Series) -> Hashes:
    return pd.factorize(column, sort=True)[0].astype(np.uint64)


def _total(hashes: Hashes, subject: Ints) -> Hashes:
    total = np.zeros(subject.max() + 1, dtype=np.uint64)
    np.add.at(total, subject, hashes)
    return total


def _mixed(values: Hashes) -> Hashes:
    """The SplitMix64 finaliser, written out so that no library's upgrade can change a seed's results."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))
