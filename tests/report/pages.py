"""Reports made in memory."""

from types import SimpleNamespace

from lvcm_steps.data.table.read import dataset_from_frame
from lvcm_steps.launch.fingerprints import versions
from lvcm_steps.report.gathering import gathered
from lvcm_steps.report.study_page import study_page
from lvcm_steps.stages.checks import checked_methods
from lvcm_steps.stages.compare import NamedRun, compare
from lvcm_steps.stages.model import run_model
from lvcm_steps.study.data_keys import TableSettings
from lvcm_steps.study.validation import validate_model
from tests.samples import DEFAULTS


def study_of(frame, models, labels=None, **heading):
    settings, data = (
        {name: validate_model(DEFAULTS | keys) for name, keys in models.items()},
        {"subject": "id", "time": "t"},
    )
    methods = dict(checked_methods(dataset_from_frame(frame, TableSettings(**data)), settings, labels or {}))
    tables = compare(
        [NamedRun(name, method.design.facts.response, run_model(method)) for name, method in methods.items()]
    )
    keys = {name: model.model_dump(mode="json") for name, model in settings.items()}
    study = {"data": data | {"path": "/home/someone/d.csv"}, "labels": labels or {}, "models": keys, **heading}
    provenance = {"study_file": "s.yaml", "study": study, "data_sha256": "0" * 64, "seed": 1, "versions": versions()}
    fits = SimpleNamespace(
        facts=lambda name, _: methods[name].design.facts, design=lambda name, _: methods[name].design
    )
    return gathered(provenance, tables, fits)


def fitted(frame, models, labels=None):
    return study_of(frame, models, labels).models


def page_of(frame, models, labels=None, kinds=("svg",), **heading):
    return study_page(study_of(frame, models, labels, **heading), kinds)
