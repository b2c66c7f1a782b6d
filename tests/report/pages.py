"""Reports made in memory."""

from lvcm_steps.data.table.read import dataset_from_frame
from lvcm_steps.launch.fingerprints import versions
from lvcm_steps.methods.protocol import method_for
from lvcm_steps.report.model_results import ModelResults
from lvcm_steps.report.study_page import study_page
from lvcm_steps.stages.checks import checked_designs
from lvcm_steps.stages.compare import compare
from lvcm_steps.stages.model import run_model
from lvcm_steps.study.data_keys import TableSettings
from lvcm_steps.study.validation import validate_model
from tests.samples import DEFAULTS


def fitted(frame, models, labels=None):
    """Each model's results, and its design."""
    settings = {name: validate_model(DEFAULTS | keys) for name, keys in models.items()}
    designs = dict(
        checked_designs(dataset_from_frame(frame, TableSettings(subject="id", time="t")), settings, labels or {})
    )
    result = compare({name: run_model(method_for(settings[name], design)) for name, design in designs.items()})
    return [
        ModelResults(name, f"m{place}", settings[name], design.facts, result, labels or {})
        for place, (name, design) in enumerate(designs.items())
    ], designs


def page_of(frame, models, labels=None):
    results, designs = fitted(frame, models, labels)
    provenance = {"study_file": "s.yaml", "study": {"labels": labels}, "data_sha256": "0" * 64, "seed": 1}
    return study_page(results, provenance | {"versions": versions()}, lambda model: designs[model.name])
