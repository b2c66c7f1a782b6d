"""Bins of time, and each subject's mean in each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from lvcm_steps.data.design.design import SAME_TIME
from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.study.visit_keys import BinTimes, BinWidth

_MOST_SCHEDULED = 200
_MOST_BY_DEFAULT = 40
_FEWEST_BY_DEFAULT = 6


@dataclass(frozen=True)
class Bins:
    """[origin + k·width, origin + (k + 1)·width), labelled by midpoints; or the nearest of the times `at`."""

    width: float = np.nan
    origin: float = 0.0
    at: Floats | None = None
    last: float = np.inf

    def index(self, times: Floats) -> Ints:
        if self.at is not None:
            return np.searchsorted((self.at[1:] + self.at[:-1]) / 2 - SAME_TIME * np.ptp(self.at), times)
        # 9.3 belongs to the bin that starts at 9.3, though 9.3/0.1 is 92.99999999999999.
        places = (times - self.origin) / self.width
        return np.minimum(np.floor(places + 1e-9 + 1e-15 * np.abs(places)), self.last).astype(np.int64)

    def label(self, index: Ints) -> Floats:
        return self.origin + (index + 0.5) * self.width if self.at is None else self.at[index]


def requested_bins(asked: float | BinWidth | BinTimes) -> Bins:
    if isinstance(asked, BinTimes):
        return Bins(at=np.unique(asked.at))
    return Bins(asked.width, asked.origin) if isinstance(asked, BinWidth) else Bins(asked)


def default_bins(subject: Ints, times: Floats, wanted: int, for_lags: bool) -> Bins:
    """Scheduled times are their own bins. Others get a width that puts about `wanted` rows in a bin."""
    distinct = np.unique(times)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > SAME_TIME * np.ptp(distinct)]
    scheduled = Bins(at=distinct)
    if len(distinct) <= _MOST_SCHEDULED:
        typical = np.median(np.bincount(scheduled.index(times)))
        if typical >= min(wanted / 2, 0.4 * len(np.unique(subject))):
            return scheduled
    count = int(np.clip(len(times) // wanted, _FEWEST_BY_DEFAULT, _MOST_BY_DEFAULT))
    order = np.lexsort((times, subject))
    gaps = np.diff(times[order])[np.diff(subject[order]) == 0]
    if for_lags and (gaps > 0).any():
        # A lag should be about one visit.
        count = int(np.clip(round(np.ptp(distinct) / np.median(gaps[gaps > 0])), 1, _MOST_SCHEDULED))
    return Bins(float(np.ptp(distinct)) / count, float(distinct[0]), last=count - 1)


class Cells:
    """One cell for each subject in each bin, sorted by bin and then subject."""

    def __init__(self, subject: Ints, bin_times: Floats) -> None:
        self.times, row_bin = np.unique(bin_times, return_inverse=True)
        n_subjects = int(subject.max()) + 1
        keys, self.of_row, self._sizes = np.unique(
            row_bin * n_subjects + subject, return_inverse=True, return_counts=True
        )
        self.bin, self.subject = np.divmod(keys, n_subjects)
        self._offsets = np.searchsorted(self.bin, np.arange(len(self.times) + 1))

    def of_bin(self, place: int) -> slice:
        return slice(self._offsets[place], self._offsets[place + 1])

    @cached_property
    def _averaging(self) -> csr_array:
        return csr_array((1 / self._sizes[self.of_row], (self.of_row, np.arange(len(self.of_row)))))

    def means(self, values: Floats) -> Floats:
        return self._averaging @ values


def workable_width(subject: Ints, times: Floats, fewest_subjects: int, fewest_bins: int) -> float | None:
    """A round width at which nine tenths of the rows lie in bins with `fewest_subjects`; None if there is none."""
    power = 10.0 ** np.floor(np.log10(np.ptp(times)))
    for width in np.outer(power * np.array([0.01, 0.1, 1]), [1, 1.5, 2, 2.5, 3, 4, 5, 7.5]).ravel():
        cells = Cells(subject, Bins(width).index(times).astype(float))
        enough = np.bincount(cells.bin) >= fewest_subjects
        if enough.sum() >= fewest_bins and enough[cells.bin[cells.of_row]].mean() >= 0.9:
            return float(f"{width:.3g}")
    return None
