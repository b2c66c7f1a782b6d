"""The grouping of sorted rows into subjects, and sums within each."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lvcm_steps.numerics.arrays import Flags, Floats, Ints

Value = TypeVar("Value", bound=np.generic)

BLOCK_VALUES = 2_000_000
"""How many numbers a temporary array over a block of subjects should hold."""


@dataclass(frozen=True)
class Batch:
    """Consecutive subjects with the same number of rows."""

    subjects: slice
    rows: slice
    size: int

    def stack(self, values: Floats) -> Floats:
        """The batch's rows of `values` (N, ...) as (subjects, size, ...)."""
        return values[self.rows].reshape(self.subjects.stop - self.subjects.start, self.size, *values.shape[1:])


@dataclass(frozen=True)
class Block:
    """Consecutive subjects of any sizes. `subjects` groups the block's own rows."""

    members: slice
    rows: slice
    subjects: "Subjects"


@dataclass(frozen=True)
class Subjects:
    """Subject i owns the rows offsets[i] to offsets[i + 1]. Batches are fewest when sizes are sorted."""

    offsets: Ints

    @classmethod
    def from_sizes(cls, sizes: Ints) -> "Subjects":
        return cls(np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64))

    @property
    def count(self) -> int:
        return len(self.offsets) - 1

    @property
    def n_rows(self) -> int:
        return int(self.offsets[-1])

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def index(self) -> Ints:
        """The subject of each row."""
        return np.repeat(np.arange(self.count), self.sizes)

    @property
    def position(self) -> Ints:
        """Each row's place within its subject, from 0."""
        return np.arange(self.n_rows) - self.offsets[self.index]

    @cached_property
    def follows(self) -> Flags:
        """Whether the row before belongs to the same subject."""
        follows = np.ones(self.n_rows, dtype=bool)
        follows[self.offsets[:-1]] = False
        return follows

    @cached_property
    def equal_weights(self) -> Floats:
        """1/(n·nᵢ) for each row: every subject counts the same."""
        return self.spread(1 / (self.count * self.sizes))

    @cached_property
    def _indicator(self) -> csr_array:
        return csr_array((np.ones(self.n_rows), np.arange(self.n_rows), self.offsets), (self.count, self.n_rows))

    def sum(self, values: Floats) -> Floats:
        """(N, ...) to (n, ...)."""
        if values.ndim == 1 and self.count:
            return np.add.reduceat(values, self.offsets[:-1], dtype=float)
        return self._indicator @ values

    def dot(self, weights: Floats, values: Floats) -> Floats:
        """Σⱼ weightsᵢⱼ · valuesᵢⱼ for each subject: (N,) and (N, k) to (n, k)."""
        # A shallow copy skips the checks of a new sparse array, which cost more than a small product.
        weighted = copy(self._indicator)
        weighted.data = np.ascontiguousarray(weights)
        return weighted @ values

    def spread(self, values: NDArray[Value]) -> NDArray[Value]:
        """(n, ...) to (N, ...)."""
        return np.repeat(values, self.sizes, axis=0)

    def gaps(self, time: Floats) -> Floats:
        """The time since the row before, for the rows that follow one."""
        return np.diff(time)[self.follows[1:]]

    @cached_property
    def whole(self) -> Block:
        return Block(slice(0, self.count), slice(0, self.n_rows), self)

    def blocks(self, values_per_row: int) -> list[Block]:
        """Runs of subjects whose rows, with `values_per_row` numbers each, about fill a block."""
        most_rows = max(1, BLOCK_VALUES // values_per_row)
        if self.n_rows <= most_rows:
            return [self.whole]
        edges = np.unique([*np.searchsorted(self.offsets, np.arange(0, self.n_rows, most_rows)), self.count]).tolist()
        offsets = [self.offsets[start : stop + 1] for start, stop in pairwise(edges)]
        return [
            Block(slice(*members), slice(int(own[0]), int(own[-1])), Subjects(own - own[0]))
            for members, own in zip(pairwise(edges), offsets, strict=True)
        ]

    def batches(self, values_per_subject: int = 1) -> Iterator[Batch]:
        """Runs of equal size, cut so that `values_per_subject` numbers for each fit in a block."""
        edges = np.flatnonzero(np.diff(self.sizes, prepend=0, append=0)).tolist()
        most = max(1, BLOCK_VALUES // values_per_subject)
        for run_start, run_stop in pairwise(edges):
            for start in range(run_start, run_stop, most):
                stop = min(start + most, run_stop)
                rows = slice(int(self.offsets[start]), int(self.offsets[stop]))
                yield Batch(slice(start, stop), rows, int(self.sizes[start]))
