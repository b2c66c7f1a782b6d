"""The prepare stage of `proportions`: a row for each function of each subgroup's counts."""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import Design, refuse_rows
from lvcm_steps.data.design.formulas import Formulas
from lvcm_steps.data.design.prepare import assemble, check_terms
from lvcm_steps.data.design.rows import Rows, usable_rows
from lvcm_steps.data.design.terms import INTERCEPT, RANDOM, Term
from lvcm_steps.data.table.dataset import Dataset, Origin
from lvcm_steps.data.table.expressions import evaluate
from lvcm_steps.errors import Notice, StudyError, counted, quoted
from lvcm_steps.numerics.arrays import Floats, diagonals
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.likelihoods.proportion_functions import (
    functions_of,
    given_functions_of,
    inverse_totals,
    without_empty_cells,
)
from lvcm_steps.study.proportion_models import ProportionsSettings

LEVEL_ONE = "level1:"
ABSORBED = "absorbed:"
"""Inputs with a fixed coefficient for each group."""
EVENTS, TOTAL = "events", "total"
"""The inputs with the counts as they were, if there are two categories."""


def prepare_proportions(dataset: Dataset, settings: ProportionsSettings) -> Design:
    formulas, categories = Formulas.of(settings), settings.categories
    # Five thousand columns of zeros and ones are never built: each group's level is projected out instead.
    absorbed = formulas.absorb(dataset.origin.subject)
    rows = replace(usable_rows(dataset, settings, formulas), time=None)
    empty = _counts(dataset, rows, settings).sum(axis=1) == 0
    rows = rows.subset(~empty, Notice("rows_dropped", f"Dropped {counted(int(empty.sum()), 'row')} with no counts."))
    design = assemble(dataset.origin, settings, formulas, rows)
    observed = _counts(dataset, design, settings)
    counts, has_empty = without_empty_cells(observed, design.subjects)
    values, covariance = (
        _given_functions(design, counts, settings) if settings.functions else functions_of(counts, settings.link)
    )
    if settings.level1 == "inverse_n":
        covariance = inverse_totals(counts, values.shape[1])
    notices = design.facts.notices
    if has_empty.any() and settings.estimator != "quadrature":
        ids = sorted(design.subject_ids[has_empty], key=lambda label: (len(label), label))
        message = f"Added ½ to every cell of the tables with an empty cell: {dataset.origin.subject} {quoted(ids)}."
        notices += (Notice("empty_cells", message),)
    sample = hashlib.sha256(f"{design.facts.sample} {settings.functions or settings.link}".encode()).hexdigest()
    facts = replace(
        design.facts, response=", ".join(categories) or design.facts.response, sample=sample, notices=notices
    )
    design = _stacked(replace(design, facts=facts), settings, values, covariance, absorbed)
    if observed.shape[1] == 2 and values.shape[1] == 1:
        design = replace(design, inputs={**design.inputs, EVENTS: observed[:, 1], TOTAL: observed.sum(axis=1)})
    if not design.terms:
        raise StudyError('"constant" needs a term besides the groups\' own levels.')
    check_terms(design)
    return design


def _counts(dataset: Dataset, rows: Rows | Design, settings: ProportionsSettings) -> Floats:
    """(N, categories). With `trials`, the events are the second."""
    columns = {name: rows.inputs[key] for key, name in settings.row_inputs().items()}
    columns |= {settings.response_column: rows.response} if settings.trials else {}
    places = rows.labels["row"].to_numpy()
    for name, values in columns.items():
        refuse_rows(
            dataset.origin, places, (values < 0) | (values % 1 != 0), name, values, "which is not a count. Correct it."
        )
    if not settings.trials:
        return np.column_stack(list(columns.values()))
    others = rows.inputs["trials"] - rows.response
    problem = f'which is more than "{settings.trials}". Correct one of them.'
    refuse_rows(dataset.origin, places, others < 0, settings.response_column, rows.response, problem)
    return np.column_stack([others, rows.response])


def _given_functions(design: Design, counts: Floats, settings: ProportionsSettings) -> tuple[Floats, Floats]:
    """In an expression, a column of counts stands for its share."""
    names = list(settings.categories) or [settings.response_column]
    origin = Origin("the categories", design.facts.origin.subject, None, len(counts))

    def function(shares: Floats) -> Floats:
        dataset = Dataset(pd.DataFrame(shares[:, -len(names) :], columns=names), origin)
        each = [evaluate(dataset, expression, "functions") for expression in settings.named_functions.values()]
        return np.nan_to_num(np.column_stack(each).astype(float), nan=np.nan, posinf=np.nan, neginf=np.nan)

    values, covariance = given_functions_of(counts, function)
    variances = diagonals(covariance)
    for name, value, variance in zip(settings.named_functions, values.T, variances.T, strict=True):
        problem = "and has no variance by the delta method. It must be smooth in the shares, and change with them."
        design.refuse_rows(~(variance > 1e-14 * np.nanmax(variance, initial=1e-6)), name, value, problem)
    if np.linalg.eigvalsh(covariance / np.sqrt(variances[:, :, None] * variances[:, None])).min() < 1e-7:
        raise StudyError(
            f"functions: one of {quoted(settings.named_functions)} follows from the others. {counts.shape[1]} "
            f"categories allow at most {counts.shape[1] - 1}. Remove one."
        )
    return values, covariance


def _stacked(
    design: Design, settings: ProportionsSettings, values: Floats, covariance: Floats, absorbed: str | None
) -> Design:
    """With several functions, a term has a coefficient for each, unless the cumulative logits are parallel."""
    width, cumulative = values.shape[1], settings.link == "cumulative_logit"
    names = [f">{name}" for name in settings.categories[:-1]] if cumulative else settings.categories[1:]
    labels = [f"[{name}]" for name in settings.named_functions or names]

    def spread(name: str, column: Floats, common: bool) -> dict[str, Floats]:
        if common or width == 1:
            return {name: np.repeat(column, width)}
        return {name + label: np.kron(column, unit) for label, unit in zip(labels, np.eye(width), strict=True)}

    parallel, terms = cumulative and settings.parallel is not False, []
    columns: list[Floats] = [np.empty((values.size, 0))]
    for term, column in zip(design.terms, design.matrix.T, strict=True):
        if not (absorbed and term.name == INTERCEPT):
            by_category = spread(term.name, column, parallel and term.name != INTERCEPT)
            terms += [Term(name, False, term.factors) for name in by_category]
            columns += list(by_category.values())
    inputs = {f"{LEVEL_ONE}{place}": covariance[:, :, place].ravel() for place in range(width)}
    inputs |= spread(ABSORBED + absorbed, np.ones(len(values)), False) if absorbed else {}
    for key, column in design.inputs.items():
        inputs |= spread(key, column, parallel) if key.startswith(RANDOM) else {}
    rows = np.repeat(np.arange(len(values)), width)
    return Design(
        facts=replace(design.facts, terms=tuple(terms)),
        subjects=Groups.from_sizes(width * design.subjects.sizes),
        labels=design.labels.take(rows).reset_index(drop=True),
        time=None,
        response=values.ravel(),
        matrix=np.column_stack(columns),
        inputs=inputs,
        covariates=design.covariates.take(rows).reset_index(drop=True),
    )
