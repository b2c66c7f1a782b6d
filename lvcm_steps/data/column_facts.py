"""What reading a column showed besides its values. None of it matters unless the study uses the column."""

from dataclasses import dataclass, field
from typing import Literal

from lvcm_steps.errors import Notice

Use = Literal["any", "number", "term"]
"""In any way; as numbers; or as a term that the study does not itself call a factor."""


@dataclass(frozen=True)
class Remark:
    use: Use
    notice: Notice


@dataclass(frozen=True)
class ColumnFacts:
    doubt: str | None = None
    """Why the column cannot be used, worded to follow the file's name."""
    codes: dict[str, float] = field(default_factory=dict)
    """The number behind each label."""
    spellings: dict[str, float] = field(default_factory=dict)
    """For whole numbers that the file holds as text: the number that each was read as."""
    remarks: tuple[Remark, ...] = ()

    @classmethod
    def unreadable(cls, name: str, reason: str) -> "ColumnFacts":
        return cls(doubt=f': "{name}" cannot be used, because {reason}.')
