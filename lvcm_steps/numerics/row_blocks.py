"""A tall matrix as blocks of whole subjects, so that memory does not grow with rows times columns."""

from collections.abc import Callable, Iterator

import numpy as np

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.subjects import Block, Subjects

MOST_KEPT_VALUES = 20_000_000
"""A larger matrix is not kept: each pass over it builds its blocks again."""


class RowBlocks:
    """An (N, n_columns) matrix. `build` gives one block's rows."""

    def __init__(
        self, subjects: Subjects, n_columns: int, build: Callable[[Block], Floats], blocks: list[Block] | None = None
    ) -> None:
        self.subjects = subjects
        self.n_columns = n_columns
        self._build = build
        self._blocks = blocks or subjects.blocks(n_columns)
        self._kept: dict[int, Floats] | None = {} if subjects.n_rows * n_columns <= MOST_KEPT_VALUES else None

    @classmethod
    def of(cls, subjects: Subjects, matrix: Floats) -> "RowBlocks":
        return cls(subjects, matrix.shape[1], lambda block: matrix[block.rows])

    def __iter__(self) -> Iterator[tuple[Block, Floats]]:
        return ((block, self._rows(block)) for block in self._blocks)

    def _rows(self, block: Block) -> Floats:
        if self._kept is None:
            return self._build(block)
        if block.rows.start not in self._kept:
            self._kept[block.rows.start] = self._build(block)
        return self._kept[block.rows.start]

    def map(self, change: Callable[[Block, Floats], Floats], extra_columns: int = 0) -> "RowBlocks":
        def build(block: Block) -> Floats:
            return change(block, self._rows(block))

        return RowBlocks(self.subjects, self.n_columns + extra_columns, build, self._blocks)

    def __matmul__(self, coefficients: Floats) -> Floats:
        return np.concatenate([rows @ coefficients for _, rows in self])

    def dense(self) -> Floats:
        return np.concatenate([rows for _, rows in self])

    def gram(self) -> Floats:
        return sum((rows.T @ rows for _, rows in self), np.zeros(1))

    def transposed_times(self, values: Floats) -> Floats:
        return sum((values[block.rows] @ rows for block, rows in self), np.zeros(1))

    def normal_equations(self, values: Floats) -> tuple[Floats, Floats]:
        """XᵀX and Xᵀ·values, in one pass."""
        gram, right = np.zeros((self.n_columns,) * 2), np.zeros(self.n_columns)
        for block, rows in self:
            gram += rows.T @ rows
            right += values[block.rows] @ rows
        return gram, right

    def scores(self, values: Floats) -> Floats:
        """Xᵢᵀ·valuesᵢ for each subject, (n, n_columns)."""
        return np.concatenate([block.subjects.dot(values[block.rows], rows) for block, rows in self])
