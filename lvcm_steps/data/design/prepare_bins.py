"""The prepare stage of the two-step methods: each row gains its bin, and any lags and instruments."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lvcm_steps.data.design.bins import Bins, default_bins, requested_bins
from lvcm_steps.data.design.design import Design
from lvcm_steps.data.design.formulas import Formulas
from lvcm_steps.data.design.lagged_terms import lag_name, lags_needed, with_lags
from lvcm_steps.data.design.lags import History
from lvcm_steps.data.design.prepare import assemble, check_terms
from lvcm_steps.data.design.rows import Rows, usable_rows
from lvcm_steps.data.design.terms import BIN, INTERCEPT
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.errors import Notice, StudyError, TooLittleData, suggestion
from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.study.binned_models import BinnedSettings, TransformationSettings, TwoStepSettings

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

    def design_of(rows: Rows) -> Design:
        return _with_bins(assemble(origin, settings, formulas, rows), bins, settings)

    if not settings.lagged:
        design = design_of(rows)
    else:
        histories = {
            name: History(subject[seen], bins.index(time[seen]), values[name][seen]) for name, seen in sources.items()
        }
        place = subject[rows.positions], bins.index(time[rows.positions])
        past = {
            lag_name(name, lag): history.at(place[0], place[1] - lag)
            for name, history in histories.items()
            for lag in lags_needed(settings.starting_lags(name), settings)
        }
        design = with_lags(replace(rows, inputs=past), settings, design_of)
    check_terms(design)
    return design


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
