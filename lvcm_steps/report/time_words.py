"""Times as people say them: "at week 4", "at 2 years since infection", "from visit 1 to 3"."""

import re
from collections.abc import Sequence

import numpy as np

from lvcm_steps.data.names import matches
from lvcm_steps.report.formatting import in_words, number
from lvcm_steps.report.model_results import ModelResults

_UNITS = "(?:second|minute|hour|day|week|month|year)"


class TimeWords:
    """A curve's `kind` says if it runs in the time since each subject's own start, or in the time of that start."""

    def __init__(self, model: ModelResults, kind: str = "term") -> None:
        origin, label = model.facts.origin, model.time
        known = matches(origin.time or "", origin.columns)
        self._labels = {time: name for name, time in origin.columns[str(known[0])].codes.items()} if known else {}
        plain = re.sub(r"\s*\(.*\)$", "", label)
        if in_units := re.match(rf"(?i)({_UNITS})s\b", plain) or re.search(rf"(?i)^time.*\(({_UNITS})s\)$", label):
            self._before, self._unit = "", in_units[1].lower()
        elif one_unit := re.match(rf"(?i)({_UNITS})\b", plain):
            self._before, self._unit = one_unit[1].lower(), ""
        else:
            is_word = re.fullmatch(r"[^\W\d_]{3,}", plain) and (plain.istitle() or plain.islower())
            self._before, self._unit = plain.lower() if is_word else "time", ""
        self._at = "for a start at" if kind == "by_start" else "at"
        self._after = " after the start" if kind == "effect" else ""
        if kind == "effect":
            self._labels, self._before = {}, "" if self._unit else "time"

    def name(self, time: float) -> str:
        if time in self._labels:
            return self._labels[time]
        return self._worded(short(time), plural=time != 1)

    def at(self, time: float) -> str:
        return f"{self._at} {self.name(time)}"

    def at_each(self, times: Sequence[float]) -> str:
        if len(times) == 1 or self._labels:
            return "at " + in_words(map(self.name, times))
        plural = "s" if self._before else ""
        return "at " + self._worded(in_words(map(short, times)), plural=True, ending=plural)

    def during(self, spans: Sequence[tuple[float, float]], extent: float) -> str:
        """With as many digits as a time axis of length `extent` needs."""
        digits = 1 - int(np.floor(np.log10(extent / 2))) if extent > 0 else 3
        rounded = [(round(start, digits), round(stop, digits)) for start, stop in spans]
        return in_words(
            self.at(start) if start == stop else "from " + self._worded(f"{short(start)} to {short(stop)}", plural=True)
            for start, stop in rounded
        )

    def _worded(self, value: str, plural: bool, ending: str = "") -> str:
        if self._unit:
            return f"{value} {self._unit}{'s' if plural else ''}{self._after}"
        return f"{self._before}{ending} {value}{self._after}"


def short(time: float) -> str:
    text = number(round(float(time), 9) + 0.0, 4 if abs(time) >= 100 else 3).replace(",", "")
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
