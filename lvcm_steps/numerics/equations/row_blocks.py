"""A tall matrix as blocks of whole units, so that memory does not grow with rows times columns."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from lvcm_steps.numerics.arrays import Floats, by_row
from lvcm_steps.numerics.covariances.whitening import NoWhitener, Whitener
from lvcm_steps.numerics.groups import Block
from lvcm_steps.numerics.units import Units

MOST_KEPT_VALUES = 20_000_000
"""A larger matrix is not kept: each pass over it builds its blocks again."""


class RowBlocks:
    """An (N, n_columns) matrix that never changes. `build` gives the rows of one block of subjects."""

    def __init__(
        self, units: Units, n_columns: int, build: Callable[[Block], Floats], blocks: list[Block] | None = None
    ) -> None:
        self.units = units
        self.n_columns = n_columns
        self._blocks = blocks or units.subject_blocks(n_columns)
        self._rows = _keeping(build) if units.rows.n_rows * n_columns <= MOST_KEPT_VALUES else build
        self._gram: Floats | None = None

    @classmethod
    def of(cls, units: Units, matrix: Floats) -> "RowBlocks":
        return cls(units, matrix.shape[1], lambda block: matrix[block.rows])

    def __iter__(self) -> Iterator[tuple[Block, Floats]]:
        """Each block of subjects, and its rows."""
        return ((block, self._rows(block)) for block in self._blocks)

    def by_unit(self) -> Iterator[tuple[Block, Floats]]:
        """The same blocks, grouped by unit."""
        return ((self.units.within(block), rows) for block, rows in self)

    def map(self, change: Callable[[Block, Floats], Floats], extra_columns: int = 0) -> "RowBlocks":
        rows, width = self._rows, self.n_columns + extra_columns
        return RowBlocks(self.units, width, lambda block: change(block, rows(block)), self._blocks)

    def weighted(self, root_weight: Floats) -> "RowBlocks":
        if (root_weight == 1).all():
            return self
        return self.map(lambda block, rows: by_row(root_weight[block.rows], rows))

    def whitened(self, root_weight: Floats, whitener: Whitener) -> "RowBlocks":
        weighted = self.weighted(root_weight)
        return weighted if isinstance(whitener, NoWhitener) else weighted.map(lambda block, rows: whitener(rows, block))

    def __matmul__(self, coefficients: Floats) -> Floats:
        return np.concatenate([rows @ coefficients for _, rows in self])

    def dense(self) -> Floats:
        return np.concatenate([rows for _, rows in self])

    def gram(self) -> Floats:
        if self._gram is None:
            self._gram = sum((rows.T @ rows for _, rows in self), np.zeros(1))
        return self._gram

    @cached_property
    def subject_sums(self) -> Floats:
        return np.concatenate([block.groups.sum(rows) for block, rows in self])

    def transposed_times(self, values: Floats) -> Floats:
        """Xᵀ·values, for (N,) or (N, k)."""
        return sum((rows.T @ values[block.rows] for block, rows in self), np.zeros(1))

    def normal_equations(self, values: Floats) -> tuple[Floats, Floats]:
        """XᵀX and Xᵀ·values, in one pass."""
        if self._gram is not None:
            return self._gram, self.transposed_times(values)
        gram, right = np.zeros((self.n_columns,) * 2), np.zeros(self.n_columns)
        for block, rows in self:
            gram += rows.T @ rows
            right += values[block.rows] @ rows
        self._gram = gram
        return gram, right


def _keeping(build: Callable[[Block], Floats]) -> Callable[[Block], Floats]:
    kept: dict[int, Floats] = {}

    def rows(block: Block) -> Floats:
        if block.rows.start not in kept:
            kept[block.rows.start] = build(block)
        return kept[block.rows.start]

    return rows
