"""The prepare stage of the change-point models (Wu, Tian, Yu & Wu, §5.2): terms before and after each start."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import SAME_TIME, Design
from lvcm_steps.data.design.formulas import Formulas
from lvcm_steps.data.design.prepare import assemble, check_terms
from lvcm_steps.data.design.rows import Rows, usable_rows
from lvcm_steps.data.design.terms import INTERCEPT, RANDOM, Term
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.errors import Notice, StudyError, counted, quoted
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.bases.fixed import generic_basis
from lvcm_steps.study.likelihood_models import EFFECT, TREND, ChangePointSettings, listed_terms

START = "start"
"""The input that holds the start, or the visit that censors it."""
SIDE = "censored"
"""The input that is 1 for a start after the last visit or none, −1 for one before the first, and else 0."""


def prepare_change_point(dataset: Dataset, settings: ChangePointSettings) -> Design:
    if dataset.origin.time is None:
        raise StudyError('"change_point" needs a time. Name the time column with "time".')
    formulas = Formulas.of(settings)
    rows = _censored(usable_rows(dataset, settings, formulas, may_be_empty=(settings.start,)), settings.start)
    observed, ids = rows.inputs[SIDE] == 0, rows.labels["subject"]
    if (rows.inputs[SIDE] == 1).all() or (settings.variant != "naive" and ids[observed].nunique() < 3):
        raise StudyError(
            f'"{settings.start}" lies between the first and last visit for '
            f"{counted(ids[observed].nunique(), 'subject')}, too few for this model. Is it in the same units as "
            f'"{dataset.origin.time}"?'
        )
    if settings.variant == "varying":
        message = (
            f'The "varying" variant needs an observed start, so it left out {ids[~observed].nunique():,} of '
            f'{counted(ids.nunique(), "subject")} ({counted(int((~observed).sum()), "row")}). "shared" uses them all.'
        )
        rows = rows.subset(observed, Notice("rows_dropped", message))
    design = assemble(dataset.origin, settings, formulas, rows)
    time, start = design.times, design.inputs[START]
    after = ((design.inputs[SIDE] < 1) & (time >= start - SAME_TIME * np.ptp(time))).astype(float)
    trajectory = {
        INTERCEPT: np.ones(len(time)),
        "time": time,
        "after": after,
        "since": after * np.maximum(time - start, 0),
    }
    terms = [Term(name, False, () if name == INTERCEPT else (name,)) for name in trajectory]
    columns = list(trajectory.values())
    if settings.variant == "varying":
        for name in (name for name in trajectory if name in settings.varies_with_start):
            for label, shape in start_shapes(settings, start, start).items():
                terms.append(
                    Term(
                        label if name == INTERCEPT else f"{label}:{name}",
                        False,
                        (START, *terms[list(trajectory).index(name)].factors),
                    )
                )
                columns.append(shape * trajectory[name])
    baseline = design.without(INTERCEPT)
    if taken := {term.name for term in terms} & {term.name for term in baseline.terms}:
        raise StudyError(f"constant: the model has its own term {quoted(taken)}. Remove it, or rename the column.")
    random = {RANDOM + name: trajectory[name] for name in TREND + EFFECT if name in listed_terms(settings.random)}
    design = replace(
        design,
        facts=replace(design.facts, terms=(*terms, *baseline.terms)),
        matrix=np.column_stack([*columns, baseline.matrix]),
        inputs={**design.inputs, **random},
    )
    check_terms(design)
    return design


def start_shapes(settings: ChangePointSettings, starts: Floats, at: Floats) -> dict[str, Floats]:
    """The functions of the start (5.9 or 5.10) besides the constant, by name, at the starts `at`."""
    size = settings.size if settings.size != "auto" else 2 if settings.basis == "polynomial" else 4
    if len(np.unique(starts)) < size:
        raise StudyError(
            f'"{settings.start}" has too few distinct values for "size: {size}". Lower it, or use "naive".'
        )
    if settings.basis == "polynomial":
        return {START if power == 1 else f"{START}^{power}": at**power for power in range(1, size)}
    shapes = generic_basis(starts.min(), starts.max(), size)(at)
    return {f"{START}[{place}]": shapes[:, place] for place in range(1, size)}


def _censored(rows: Rows, column: str) -> Rows:
    assert rows.time is not None
    start = np.nan_to_num(rows.inputs[START], nan=np.inf)
    subject = pd.factorize(rows.labels["subject"])[0]
    by_subject = pd.DataFrame({"start": start, "time": rows.time}).groupby(subject)
    (earliest, first), (latest, last) = (by_subject.transform(end).to_numpy().T for end in ("min", "max"))
    if (changes := earliest != latest).any():
        place = int(changes.argmax())
        other = "empty" if np.isinf(latest[place]) else f"{latest[place]:g}"
        raise StudyError(
            f'"{column}" changes within subject "{rows.labels["subject"].iloc[place]}": it is both {earliest[place]:g} '
            f"and {other}. Give every row of a subject the same start, or leave them all empty if it never started."
        )
    slack = SAME_TIME * np.ptp(rows.time)
    side = (start > last + slack).astype(float) - (start < first - slack)
    return replace(rows, inputs={START: np.clip(start, first, last), SIDE: side})
