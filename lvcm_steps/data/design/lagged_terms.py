"""The terms of `two_step` that are a covariate's past values: their windows, their instruments and their centres."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from lvcm_steps.data.design.bins import Cells
from lvcm_steps.data.design.centring import choose_centring
from lvcm_steps.data.design.design import Design
from lvcm_steps.data.design.lags import Regressors, choose_window, instruments_of
from lvcm_steps.data.design.rows import Rows
from lvcm_steps.data.design.terms import BIN, INSTRUMENT, Term
from lvcm_steps.errors import Notice, StudyError, counted
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.study.binned_models import TwoStepSettings

Windows = Mapping[str, range]


def lag_name(column: str, lag: int) -> str:
    return f"{column}[lag{lag}]"


def lags_needed(window: range, settings: TwoStepSettings) -> range:
    return range(window.start, instruments_of(window).stop if settings.instrument else window.stop)


def with_lags(rows: Rows, settings: TwoStepSettings, design_of: Callable[[Rows], Design]) -> Design:
    """`rows.inputs` holds every lag that may be needed."""
    rows = replace(rows, covariates=rows.covariates.assign(**dict.fromkeys(settings.lagged, 0.0)))
    windows = {name: settings.starting_lags(name) for name in settings.lagged}
    settled: dict[str, float] = {}
    if any(map(settings.is_window_chosen, settings.lagged)):
        windows, settled = _chosen_windows(design_of(rows), settings, windows)
    needed = {name: lags_needed(window, settings) for name, window in windows.items()}
    past = {lag_name(name, lag): rows.inputs[lag_name(name, lag)] for name, lags in needed.items() for lag in lags}
    complete, in_words = ~np.isnan(np.sum(list(past.values()), axis=0)), _worded(needed, settings)
    if not complete.any():
        raise StudyError(
            f'no row has the lags {in_words}. Lags count bins: make "bin" the usual time between visits, or lower '
            '"lag" or "window".'
        )
    message = f"Left out {counted(int((~complete).sum()), 'row')} whose subject lacks one of the lags {in_words}."
    design = design_of(replace(rows, inputs=past).subset(complete, Notice("rows_dropped", message)))
    for name, window in windows.items():
        of_column = "" if settings.share_a_window else f"[{name}]"
        settled |= {f"lag{of_column}": window.start, f"window{of_column}": len(window)}
    design = replace(design, facts=replace(design.facts, settled=design.facts.settled | settled))
    return _with_terms(_with_centred_lags(design, settings, windows), settings, windows)


def _worded(needed: Windows, settings: TwoStepSettings) -> str:
    spans = {name: f"{lags[0]} to {lags[-1]}" for name, lags in needed.items()}
    if settings.share_a_window:
        return next(iter(spans.values()))
    return ", ".join(f'{span} of "{name}"' for name, span in spans.items())


def _chosen_windows(
    design: Design, settings: TwoStepSettings, start: Windows
) -> tuple[dict[str, range], dict[str, float]]:
    """One for all columns; or each column's in turn, beside the others'. Also how often each lag was deleted."""
    cells, windows, deleted = Cells(design.subjects.index, design.inputs[BIN]), dict(start), {}
    unlagged = cells.means(design.matrix[:, [term.name not in settings.lagged for term in design.terms]])

    @cache
    def lagged(names: Sequence[str], window: range) -> Regressors:
        def columns(lags: range) -> Floats:
            return cells.means(np.column_stack([design.inputs[lag_name(name, lag)] for lag in lags for name in names]))

        return Regressors(columns(window), columns(instruments_of(window) if settings.instrument else window))

    singly = [(name,) for name in settings.lagged if settings.is_window_chosen(name)]
    for names in [settings.lagged] if settings.share_a_window else singly:
        others = [lagged((name,), window) for name, window in windows.items() if name not in names]
        held, first = sum(others, Regressors(unlagged, unlagged)), windows[names[0]]
        choice = choose_window(cells, held, cells.means(design.response), partial(lagged, names), first)
        if choice is None:
            needed = _worded({name: lags_needed(window, settings) for name, window in windows.items()}, settings)
            raise StudyError(
                f'"window: auto" needs bins in which enough subjects have the lags {needed}, and there are none. Fix '
                '"window", lower "max_window", or make "bin" the usual time between visits.'
            )
        windows |= dict.fromkeys(names, choice.lags)
        for lag, share in choice.deleted.items():
            deleted[f"deleted[{f'lag{lag}' if settings.share_a_window else lag_name(names[0], lag)}]"] = share
    return windows, deleted


def _with_centred_lags(design: Design, settings: TwoStepSettings, windows: Windows) -> Design:
    """Each lag is a covariate that changes, and has a mean curve of its own."""
    rules = [rule for rule in design.facts.centring if rule.column not in windows]
    inputs, covariates = dict(design.inputs), {}
    for column in (name for name in windows if name in settings.center):
        for lag in lags_needed(windows[column], settings):
            name, bandwidth = lag_name(column, lag), settings.center_bandwidth_of(column)
            values = design.inputs[name]
            rule = choose_centring(name, design.subjects, design.time, values, bandwidth)
            inputs[name] = values - rule.at(design.times, design.subjects, design.time, values)
            if lag in windows[column]:
                rules.append(rule)
                covariates[name] = values
    facts = replace(design.facts, centring=tuple(rules))
    return replace(design, facts=facts, inputs=inputs, covariates=design.covariates.assign(**covariates))


def _with_terms(design: Design, settings: TwoStepSettings, windows: Windows) -> Design:
    terms, columns, inputs = [], [], {BIN: design.inputs[BIN]}
    for term, column in zip(design.terms, design.matrix.T, strict=True):
        if term.name not in windows:
            terms.append(term)
            columns.append(column)
            continue
        for lag, earlier in zip(windows[term.name], instruments_of(windows[term.name]), strict=True):
            name = lag_name(term.name, lag)
            terms.append(Term(name, True, (name,), term.name))
            columns.append(design.inputs[name])
            if settings.instrument:
                inputs[INSTRUMENT + name] = design.inputs[lag_name(term.name, earlier)]
    facts = replace(design.facts, terms=tuple(terms))
    return replace(design, facts=facts, matrix=np.column_stack(columns), inputs=inputs)
