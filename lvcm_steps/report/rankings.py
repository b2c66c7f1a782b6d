"""Which models a criterion can rank, and in what order."""

from collections.abc import Hashable, Iterator, Sequence

import pandas as pd

from lvcm_steps.report.model_results import ModelResults


def rankings(models: Sequence[ModelResults]) -> Iterator[tuple[str, list[ModelResults]]]:
    """Each criterion with a set of models for which it means the same, the best first."""
    for criterion in ("cv", "qic", "aic", "bic"):
        classes: dict[Hashable, list[ModelResults]] = {}
        for model in models:
            if pd.notna(model.summary[criterion]):
                classes.setdefault((model.summary["group"], _meaning(model, criterion)), []).append(model)
        for members in classes.values():
            if len(members) > 1:
                yield criterion, sorted(members, key=lambda model: model.summary[criterion])


def _meaning(model: ModelResults, criterion: str) -> Hashable:
    summary = model.summary
    if criterion in ("cv", "qic"):
        return summary["cv_folds" if criterion == "cv" else "qic_scale"]
    if summary["likelihood"] == "joint":
        return "joint", *model.settings.row_inputs().values()
    if summary["likelihood"] != "REML":
        return summary["likelihood"]
    # A restricted likelihood is of the residuals from the fixed part, so that part must be the very same.
    sizes = model.rows("parameters").loc[lambda rows: rows["name"].str.startswith("size[")]
    keys = model.settings.model_dump()
    basis = (keys.get(key) for key in ("method", "basis", "degree", "knots", "period", "origin", "start"))
    return model.facts.terms, model.facts.centring, tuple(sizes["value"]), *basis
