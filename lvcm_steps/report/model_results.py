"""One model's rows of the result tables, with its settings and the names to show."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from lvcm_steps.data.design.design import DesignFacts
from lvcm_steps.report.names import Names, Scale, scale_of
from lvcm_steps.stages.tables import Result
from lvcm_steps.study.model import ModelSettings


@dataclass(frozen=True)
class ModelResults:
    name: str
    folder: str
    settings: ModelSettings
    facts: DesignFacts
    result: Result
    labels: Mapping[str, str]

    def rows(self, table: str) -> pd.DataFrame:
        whole = getattr(self.result, table)
        return whole[whole["model"] == self.name]

    @property
    def curves_as_lines(self) -> pd.DataFrame:
        """All but the chances of grades, which are drawn stacked."""
        curves = self.rows("curves")
        return curves[curves["kind"] != "prediction"] if self.facts.grades else curves

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Its row of `comparison`."""
        return self.rows("comparison").iloc[0].to_dict()

    @property
    def failure(self) -> str | None:
        return self.rows("warnings")["message"].iloc[0] if self.summary["status"] == "failed" else None

    @cached_property
    def shown(self) -> Names:
        return Names({**self.settings.term_labels, **self.labels})

    @property
    def title(self) -> str:
        return self.labels.get(self.name, self.name)

    @property
    def response(self) -> str:
        return Names(self.labels)(self.facts.response)

    @property
    def time(self) -> str:
        return Names(self.labels)(self.facts.origin.time)

    @property
    def scale(self) -> Scale:
        return scale_of(self.settings.link_name)
