"""The prepare stage of the two-step methods: each row gains its bin, and any lags and instruments."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lvcm_steps.data.design.bins import Bins, Cells, default_bins, requested_bins
from lvcm_steps.data.design.design import Design
from lvcm_steps.data.design.formulas import Formulas
from lvcm_steps.data.design.lags import History, choose_window, instruments_of
from lvcm_steps.data.design.prepare import assemble, check_terms
from lvcm_steps.data.design.rows import Rows, usable_rows
from lvcm_steps.data.design.terms import INTERCEPT, Term
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.errors import Notice, StudyError, TooLittleData, counted, suggestion
from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.study.binned_models import BinnedSettings, TransformationSettings, TwoStepSettings

BIN = "bin"
INSTRUMENT = "instrument:"
_MOST_BINS = 2_000
_SUBJECTS_PER_TERM = 20


def prepare_transformation(dataset: Dataset, settings: TransformationSettings) -> Design:
    formulas = Formulas.of(settings)
    rows = usable_rows(dataset, settings, formulas)
    assert rows.time is not None
    subject = pd.factorize(rows.labels["subject"])[0]
    bins = _bins(settings, subject, rows.time, 1 + len(rows.covariates.columns), for_lags=False)
    design = _with_bins(assemble(dataset.origin, settings, formulas, rows), bins, settings)
    check_terms(design)
    if len(design.terms) == 1:
        raise StudyError('the transformation model has no intercept, so "varying" needs a covariate.')
    return design.without(INTERCEPT)


def prepare_two_step(dataset: Dataset, settings: TwoStepSettings) -> Design:
    formulas, origin = Formulas.of(settings), dataset.origin
    rows = usable_rows(dataset, settings, formulas, may_be_empty=settings.lagged)
    assert origin.time is not None
    for name in settings.lagged:
        if name not in rows.covariates:
            raise StudyError(f'lagged: "{name}" is not among the terms. {suggestion(name, rows.covariates.columns)}')
        if not formulas.stands_alone(name):
            raise StudyError(
                f'lagged: "{name}" must be a term by itself. Compute any product or function in data.derive.'
            )
    subject = pd.factorize(dataset.subject_ids())[0]
    time = dataset.numbers(origin.time, "time")
    values = {name: dataset.numbers(name, "lagged") for name in settings.lagged}
    sources = {name: np.flatnonzero((subject >= 0) & ~np.isnan(time + column)) for name, column in values.items()}
    read = np.unique(np.concatenate([rows.positions, *sources.values()]))
    bins = _bins(settings, subject[read], time[read], 1 + len(rows.covariates.columns), bool(settings.lagged))
    if not settings.lagged:
        design = _with_bins(assemble(origin, settings, formulas, rows), bins, settings)
    else:
        histories = {
            name: History(subject[seen], bins.index(time[seen]), values[name][seen]) for name, seen in sources.items()
        }
        place = subject[rows.positions], bins.index(time[rows.positions])
        deepest = settings.lag + (1 + settings.instrument) * len(settings.starting_lags)
        past = {
            _lag_name(name, lag): history.at(place[0], place[1] - lag)
            for name, history in histories.items()
            for lag in range(settings.lag, deepest)
        }
        design = _with_lags(dataset, settings, formulas, replace(rows, inputs=past), bins)
    check_terms(design)
    return design


def _lag_name(name: str, lag: int) -> str:
    return f"{name}[lag{lag}]"


def _bins(settings: BinnedSettings, subject: Ints, times: Floats, n_terms: int, for_lags: bool) -> Bins:
    if np.ptp(times) == 0:
        raise TooLittleData("the rows used have 1 distinct time, so no term can vary.")
    if settings.bin == "auto":
        return default_bins(subject, times, _SUBJECTS_PER_TERM * n_terms, for_lags)
    bins = requested_bins(settings.bin)
    if np.ptp(times) / bins.width > 1e9 or len(np.unique(bins.index(times))) > _MOST_BINS:
        raise StudyError(
            f"bin: this gives more than {_MOST_BINS:,} bins. Use a width of {np.ptp(times) / 100:.2g} or so."
        )
    return bins


def _with_bins(design: Design, bins: Bins, settings: BinnedSettings) -> Design:
    settled = {} if bins.at is not None else {"bin_width": bins.width}
    notices = design.facts.notices
    if settings.bin == "auto" and bins.at is None:
        message = (
            f"The times follow no schedule, so they were put in bins of width {bins.width:.4g} from {bins.origin:g}."
        )
        notices += (Notice("bin_width_chosen", f'{message} Set "bin" to choose another.'),)
    facts = replace(design.facts, settled=design.facts.settled | settled, notices=notices)
    return replace(design, facts=facts, inputs={**design.inputs, BIN: bins.label(bins.index(design.times))})


def _with_lags(dataset: Dataset, settings: TwoStepSettings, formulas: Formulas, rows: Rows, bins: Bins) -> Design:
    """`rows.inputs` holds every lag that may be needed."""
    rows = replace(rows, covariates=rows.covariates.assign(**dict.fromkeys(settings.lagged, 0.0)))
    lags, settled = settings.starting_lags, {}
    if settings.window == "auto":
        design = _with_bins(assemble(dataset.origin, settings, formulas, rows), bins, settings)
        cells = Cells(design.subjects.index, design.inputs[BIN])
        others = design.matrix[:, [term.name not in settings.lagged for term in design.terms]]

        def lagged(lag: int) -> Floats:
            return cells.means(np.column_stack([design.inputs[_lag_name(name, lag)] for name in settings.lagged]))

        choice = choose_window(
            cells, cells.means(others), cells.means(design.response), lagged, lags, settings.instrument
        )
        lags = choice.lags
        settled = {f"deleted[lag{lag}]": share for lag, share in choice.deleted.items()}
    needed = [*lags, *(instruments_of(lags) if settings.instrument else ())]
    past = {_lag_name(name, lag): rows.inputs[_lag_name(name, lag)] for name in settings.lagged for lag in needed}
    complete = ~np.isnan(np.sum(list(past.values()), axis=0))
    if not complete.any():
        raise StudyError(
            f'no row has the lags {needed[0]} to {needed[-1]}. Lags count bins: make "bin" the usual time between '
            'visits, or lower "lag" or "window".'
        )
    message = (
        f"Left out {counted(int((~complete).sum()), 'row')} whose subject lacks one of the lags {needed[0]} to "
        f"{needed[-1]}."
    )
    rows = replace(rows, inputs=past).subset(complete, Notice("rows_dropped", message))
    design = _with_bins(assemble(dataset.origin, settings, formulas, rows), bins, settings)
    terms, columns, inputs = [], [], {BIN: design.inputs[BIN]}
    for term, column in zip(design.terms, design.matrix.T, strict=True):
        if term.name not in settings.lagged:
            terms.append(term)
            columns.append(column)
            continue
        for lag, earlier in zip(lags, instruments_of(lags), strict=True):
            name = _lag_name(term.name, lag)
            terms.append(Term(name, True, (name,), term.name))
            columns.append(design.inputs[name])
            if settings.instrument:
                inputs[INSTRUMENT + name] = design.inputs[_lag_name(term.name, earlier)]
    settled |= {"lag": lags.start, "window": len(lags)}
    facts = replace(design.facts, terms=tuple(terms), settled=design.facts.settled | settled)
    return replace(design, facts=facts, matrix=np.column_stack(columns), inputs=inputs)
