"""A tall matrix as blocks of whole subjects, so that memory does not grow with rows times columns."""

from collections.abc import Callable, Iterator

import numpy as np

from lvcm_steps.numerics.arrays import Floats, by_row
from lvcm_steps.numerics.covariances.whitening import NoWhitener, Whitener
from lvcm_steps.numerics.groups import Block, Groups

MOST_KEPT_VALUES = 20_000_000
"""A larger matrix is not kept: each pass over it builds its blocks again."""


class RowBlocks:
    """An (N, n_columns) matrix. `build` gives one block's rows."""

    def __init__(
        self, subjects: Groups, n_columns: int, build: Callable[[Block], Floats], blocks: list[Block] | None = None
    ) -> None:
        self.subjects = subjects
        self.n_columns = n_columns
        self._blocks = blocks or subjects.blocks(n_columns)
        self._rows = _keeping(build) if subjects.n_rows * n_columns <= MOST_KEPT_VALUES else build
        self._gram: Floats | None = None
        self._last_whitened: tuple[Floats, Whitener, RowBlocks] | None = None

    @classmethod
    def of(cls, subjects: Groups, matrix: Floats) -> "RowBlocks":
        return cls(subjects, matrix.shape[1], lambda block: matrix[block.rows])

    def __iter__(self) -> Iterator[tuple[Block, Floats]]:
        return ((block, self._rows(block)) for block in self._blocks)

    def map(self, change: Callable[[Block, Floats], Floats], extra_columns: int = 0) -> "RowBlocks":
        rows, width = self._rows, self.n_columns + extra_columns
        return RowBlocks(self.subjects, width, lambda block: change(block, rows(block)), self._blocks)

    def weighted(self, root_weight: Floats) -> "RowBlocks":
        if (root_weight == 1).all():
            return self
        return self.map(lambda block, rows: by_row(root_weight[block.rows], rows))

    def whitened(self, root_weight: Floats, whitener: Whitener) -> "RowBlocks":
        """The search, the fit and the inference of a linear model all ask for the same, so the last is kept."""
        if (root_weight == 1).all():
            root_weight = np.broadcast_to(1.0, len(root_weight))
            if isinstance(whitener, NoWhitener):
                return self
        last = self._last_whitened
        if last is None or last[1] is not whitener or not np.array_equal(last[0], root_weight):
            last = root_weight, whitener, self.weighted(root_weight).map(lambda block, rows: whitener(rows, block))
            self._last_whitened = last
        return last[2]

    def __matmul__(self, coefficients: Floats) -> Floats:
        return np.concatenate([rows @ coefficients for _, rows in self])

    def dense(self) -> Floats:
        return np.concatenate([rows for _, rows in self])

    def gram(self) -> Floats:
        if self._gram is None:
            self._gram = sum((rows.T @ rows for _, rows in self), np.zeros(1))
        return self._gram

    def transposed_times(self, values: Floats) -> Floats:
        return sum((values[block.rows] @ rows for block, rows in self), np.zeros(1))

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
