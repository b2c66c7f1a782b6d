"""The record of what lvcm put in `figures/`, a folder that users save their own files in too."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path

LEDGER = ".lvcm/figures.json"
_FIRST_RELEASE_NAMES = re.compile(
    r"((data|comparison)-\d+|n\d+(-scenario\d+)?(-coverage)?|[\w-]+-(curves|selection|residuals|correlation|influence"
    r"|forest|link|deletions|instruments|strength|start))\.(svg|pdf)"
)


@dataclass(frozen=True)
class Ledger:
    """`hashes` has each figure's content: the old and the new, while it is being replaced."""

    hashes: dict[str, list[str]] = field(default_factory=dict)
    rebuilds: int = 0
    """How often a deleted figure has made the report be written again."""

    @classmethod
    def read(cls, folder: Path) -> "Ledger":
        if (folder / LEDGER).exists():
            return cls(**json.loads((folder / LEDGER).read_text(encoding="utf-8")))
        return cls({path.name: [digest(path.read_bytes())] for path in _of_the_first_release(folder / "figures")})

    def as_json(self) -> str:
        return json.dumps(asdict(self))

    def owns(self, path: Path) -> bool:
        return path.is_file() and digest(path.read_bytes()) in self.hashes.get(path.name, ())

    def rebuilds_needed(self, folder: Path) -> int:
        """A setting of the report's job. It changes when a figure goes missing, and not again when it is back."""
        return self.rebuilds + any(not (folder / "figures" / name).exists() for name in self.hashes)

    def taken_over(self, folder: Path) -> list[str]:
        """The figures whose names a user's own files hold."""
        paths = (folder / "figures" / name for name in self.hashes)
        return [path.name for path in paths if path.exists() and not self.owns(path)]


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _of_the_first_release(figures: Path) -> list[Path]:
    """It kept no ledger. Its figures have these names, and unlike most of Matplotlib's they carry no date."""
    if not (figures / ".snakemake_timestamp").exists():
        return []
    named = (path for path in figures.iterdir() if _FIRST_RELEASE_NAMES.fullmatch(path.name) and path.is_file())
    return [
        path
        for path in named
        if b"Matplotlib" in (content := path.read_bytes()) and not re.search(rb"dc:date|CreationDate|inkscape", content)
    ]
