"""An order of subjects and rows that depends on the values alone.

Resamples and folds pick subjects by position. Ordering by a hash of ranks makes them the same whatever the
order of the file, the ids, or the units of any column.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.groups import Groups

Hashes = NDArray[np.uint64]


def canonical_order(
    labels: pd.DataFrame, time: Floats | None, response: Floats, others: Sequence[pd.Series]
) -> tuple[Ints, Groups]:
    """The rows sorted by any cluster, by subject and by time, with clusters and subjects by size; and the subjects."""
    ids = labels["subject"]
    subject = pd.factorize(ids)[0]
    sizes = np.bincount(subject)
    when = np.zeros(len(ids), dtype=np.uint64) if time is None else _ranks(time)
    # Time and response lead, so that models with different covariates get nearly the same folds.
    outcome = _mixed(_mixed(when) + _ranks(response))

    def with_others(rows: Ints) -> Hashes:
        """Needed only to settle ties."""
        whole = outcome[rows]
        for column in ranks() if len(rows) else ():
            whole = _mixed(whole + column[rows])
        return whole

    ranks = cache(lambda: [_ranks(column) for column in others])
    subjects = _by_size_and_content(subject, outcome, with_others)
    if "cluster" in labels:
        cluster = pd.factorize(labels["cluster"])[0]
        cluster_place = np.empty(len(sizes), dtype=np.int64)
        cluster_place[subject] = np.argsort(_by_size_and_content(cluster, outcome, with_others))[cluster]
        subjects = subjects[np.argsort(cluster_place[subjects], kind="stable")]
    place = np.empty(len(sizes), dtype=np.int64)
    place[subjects] = np.arange(len(sizes))
    visit = place[subject] * len(ids) + when.astype(np.int64)
    order = np.argsort(visit, kind="stable")
    same = np.diff(visit[order]) == 0
    places = np.flatnonzero(np.append(same, False) | np.append(False, same))
    tied = order[places]
    order[places] = tied[np.lexsort((with_others(tied), outcome[tied], visit[tied]))]
    return order, Groups.from_sizes(sizes[subjects])


def _by_size_and_content(group: Ints, outcome: Hashes, with_others: Callable[[Ints], Hashes]) -> Ints:
    """The order of the groups, given each row's group and its hashes."""
    sizes = np.bincount(group)
    totals = _total(outcome, group, len(sizes))
    tied = np.flatnonzero(pd.Series(totals).duplicated(keep=False).to_numpy()[group])
    return np.lexsort((_total(with_others(tied), group[tied], len(sizes)), totals, sizes))


def _ranks(column: Floats | pd.Series) -> Hashes:
    return pd.factorize(column, sort=True)[0].astype(np.uint64)


def _total(hashes: Hashes, subject: Ints, n_subjects: int) -> Hashes:
    total = np.zeros(n_subjects, dtype=np.uint64)
    np.add.at(total, subject, hashes)
    return total


def _mixed(values: Hashes) -> Hashes:
    """The SplitMix64 finaliser, written out so that no library's upgrade can change a seed's results."""
    values = values + np.uint64(0x9E3779B97F4A7C15)
    values = (values ^ (values >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))
