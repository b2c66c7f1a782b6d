"""What a job asks of a cluster. Each retry doubles it."""

import math
from dataclasses import dataclass
from typing import Protocol

from lvcm_steps.launch.plan import Wildcards

_LIBRARIES_MB = 1_000
_SHORTEST_MINUTES = 10


class Files(Protocol):
    @property
    def size_mb(self) -> float: ...


@dataclass(frozen=True)
class Demand:
    """Megabytes of memory and minutes for each megabyte of input. Snakemake passes the arguments by name."""

    memory_per_mb: float
    minutes_per_mb: float
    unlisted_mb: float = 0
    """The size of what the job reads besides its inputs."""

    is_in_group: bool = False

    def mem_mb(self, wildcards: Wildcards, input: Files, attempt: int) -> int:
        return math.ceil(_LIBRARIES_MB + self.memory_per_mb * self._size_mb(input)) * 2 ** (attempt - 1)

    def runtime(self, wildcards: Wildcards, input: Files, attempt: int) -> int:
        return math.ceil(_SHORTEST_MINUTES + self.minutes_per_mb * self._size_mb(input)) * 2 ** (attempt - 1)

    def _size_mb(self, files: Files) -> float:
        return self.unlisted_mb + (0 if self.is_in_group else files.size_mb)


TABLES = Demand(15, 0.05)
"""For a job that reads, rearranges and writes."""

FIT = Demand(30, 1)
"""A spline fit needs about 10 MB for each of its design; a kernel fit may need a retry or two."""

RESAMPLES = Demand(30, 5)

SCREEN = Demand(3, 0.05)
"""A chunk is sized to take about a minute, and reads only its own part of the data."""
