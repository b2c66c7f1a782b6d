"""The prepare stage of the change-point models (Wu, Tian, Yu & Wu, §5.2): terms before and after each start."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import SAME_TIME, Design
from lvcm_steps.data.design.formulas import Formulas
from lvcm_steps.data.design.prepare import assemble, check_terms
from lvcm_steps.data.design.rows import Rows, usable_rows
from lvcm_steps.data.design.terms import INTERCEPT, RANDOM, Term
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.errors import Notice, StudyError, TooLittleData, counted, quoted
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.bases.fixed import generic_basis
from lvcm_steps.study.change_point_models import ChangePointSettings, listed_terms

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
    if settings.estimator == "individual":
        rows = _of_subjects_with_a_fit(rows, settings)
    design = assemble(dataset.origin, settings, formulas, rows)
    start, trajectory = design.inputs[START], _trajectory(design.times, design.inputs, settings)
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
    random = {RANDOM + name: trajectory[name] for name in settings.among_terms(listed_terms(settings.random))}
    design = replace(
        design,
        facts=replace(design.facts, terms=(*terms, *baseline.terms)),
        matrix=np.column_stack([*columns, baseline.matrix]),
        inputs={**design.inputs, **random},
    )
    check_terms(design)
    return design


def _trajectory(time: Floats, inputs: Mapping[str, Floats], settings: ChangePointSettings) -> dict[str, Floats]:
    after = ((inputs[SIDE] < 1) & (time >= inputs[START] - SAME_TIME * np.ptp(time))).astype(float)
    since = after * np.maximum(time - inputs[START], 0)
    columns = {INTERCEPT: np.ones(len(time)), "time": time, "after": after, "since": since}
    return {name: columns[name] for name in settings.among_terms(list(columns))}


def _of_subjects_with_a_fit(rows: Rows, settings: ChangePointSettings) -> Rows:
    assert rows.time is not None
    subject = rows.labels.groupby(list(rows.labels.columns.drop("row")), observed=True).ngroup().to_numpy()
    columns = pd.DataFrame(_trajectory(rows.time, rows.inputs, settings)).drop(columns=INTERCEPT)
    gaps = ((columns - columns.groupby(subject).transform("mean")) / columns.std().clip(1e-300)).to_numpy()
    squares = np.zeros((subject.max() + 1, gaps.shape[1], gaps.shape[1]))
    np.add.at(squares, subject, gaps[:, :, None] * gaps[:, None])
    has_fit = np.linalg.eigvalsh(squares)[:, 0] > 1e-9
    needed = f'rows before and after the start that determine "{settings.trajectory}"'
    if has_fit.sum() < 3:
        raise TooLittleData(f'"estimator: individual" needs three subjects with {needed}. Shorten "trajectory".')
    message = (
        f"A subject's own fit needs {needed}, so it left out {int((~has_fit).sum()):,} of "
        f"{counted(len(has_fit), 'subject')} ({counted(int((~has_fit[subject]).sum()), 'row')})."
    )
    return rows.subset(has_fit[subject], Notice("rows_dropped", message))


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
