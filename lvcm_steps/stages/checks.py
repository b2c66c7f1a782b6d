"""Every check of a study against its data, before anything is fitted."""

from collections.abc import Iterator, Mapping

from lvcm_steps.data.design.design import Design
from lvcm_steps.data.design.prepare import prepare
from lvcm_steps.data.names import matches
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.errors import StudyError, located, suggestion
from lvcm_steps.methods.protocol import method_for
from lvcm_steps.stages.model import check
from lvcm_steps.study.model import ModelSettings


def checked_designs(
    dataset: Dataset, models: Mapping[str, ModelSettings], labels: Mapping[str, str]
) -> Iterator[tuple[str, Design]]:
    names = [*map(str, dataset.frame.columns), *models]
    for name, settings in models.items():
        with located(f"models.{name}"):
            method = method_for(settings, prepare(dataset, settings))
            check(method)
        names += [*(estimand.name for estimand in method.estimands()), *settings.tests]
        yield name, method.design
    for name in labels:
        if not matches(name, names):
            raise StudyError(f'labels: "{name}" is not a column, a term or a model. {suggestion(name, names)}')
