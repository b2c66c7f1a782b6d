"""Fill a template."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jinja2
import pandas as pd
import yaml

from lvcm_steps.report import formatting
from lvcm_steps.report.selection_figure import criterion_name
from lvcm_steps.resources import TEMPLATES


@dataclass(frozen=True)
class Page:
    """A self-contained report, its findings as text for the terminal, and its figures by file name."""

    html: str
    findings: str
    figures: dict[str, bytes]


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["known"] = pd.notna
    environment.filters["criterion_name"] = criterion_name
    environment.filters["as_yaml"] = partial(
        yaml.safe_dump, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
    environment.filters |= {
        name: getattr(formatting, name) for name in ("number", "fixed", "p_value", "p_equals", "percent", "prose")
    }
    return environment.get_template(template).render(**values)
