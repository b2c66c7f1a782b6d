"""What a reader sees for a column, a term or a model, under the study's `labels`."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from lvcm_steps.data.names import folded

_PART = re.compile(r"(?:C\(|factor\()?([^\[\](),:]+)(?:[^\[\]:]*\))?(?:\[(?:T\.)?([^\]]*)\])?(?::|$)")


class Scale(NamedTuple):
    """What a coefficient is on a link's scale, and what its exponential is, if that has a name."""

    name: str
    ratio: str | None = None


SCALES = {
    "identity": Scale(""),
    "logit": Scale("log odds", "odds ratio"),
    "log": Scale("log of the mean", "ratio of means"),
}


def scale_of(link: str) -> Scale:
    return SCALES.get(link, Scale(f"{link} scale"))


class Names:
    def __init__(self, labels: Mapping[str, str]) -> None:
        self._labels = {folded(name): label for name, label in labels.items()}

    def __call__(self, name: object) -> str:
        """A level or an interaction takes the labels of its columns. Anything unlabelled keeps its name."""
        name = str(name)
        if folded(name) in self._labels:
            return self._labels[folded(name)]
        parts = list(_PART.finditer(name))
        plain = "".join(part[0] for part in parts) == name
        if not (plain and any(folded(part[1]) in self._labels for part in parts)):
            return name
        return " × ".join(
            self._labels.get(folded(part[1]), part[1]) + (f": {part[2]}" if part[2] else "") for part in parts
        )
