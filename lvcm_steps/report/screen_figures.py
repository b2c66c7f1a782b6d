"""A screen's figures, whose size does not grow with the number of responses."""

import numpy as np

from lvcm_steps.data.design.terms import INTERCEPT
from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.report.canvas import COLOURS, GREY, Sheet, wrapped
from lvcm_steps.report.curve_figures import draw_effect, mark_visits
from lvcm_steps.report.formatting import capitalized
from lvcm_steps.report.screen_view import Screen

FEWEST_MAPPED, MOST_MAPPED = 20, 600
_MOST_NAMED = 25
_MOST_HISTOGRAMS = 6
_LEADING_FEW = 6
_BINS = 20


def overview_figure(screen: Screen) -> Sheet | None:
    """The leading test's p-values, and a heat map of each of its curves."""
    if screen.leading is None or screen.is_handful:
        return None
    names = screen.ranked["response"].head(int(np.clip(len(screen.discoveries), FEWEST_MAPPED, MOST_MAPPED)))
    curves, terms = screen.results.tables.rows("curves", screen.results.name, names), screen.leading_curves[:3]
    sheet = Sheet(1 + len(terms), height=2.9, left=0.95)
    _histogram(sheet, 0, screen, screen.leading)
    if not terms:
        return sheet
    times = np.linspace(curves["time"].min(), curves["time"].max(), 100)
    shapes = np.full((len(terms), len(names), len(times)), np.nan)
    for (term, name), curve in curves[curves["term"].isin(terms)].groupby(["term", "response"]):
        values = np.interp(times, curve["time"], curve["estimate"].where(curve["supported"]), np.nan, np.nan)
        shapes[terms.index(term), names.tolist().index(name)] = values
    if terms == [INTERCEPT]:
        shapes -= np.nansum(shapes, axis=2, keepdims=True) / np.maximum(
            np.isfinite(shapes).sum(axis=2, keepdims=True), 1
        )
    shapes /= np.nan_to_num(np.abs(shapes)).max(axis=(0, 2), keepdims=True) + 1e-300
    order = by_shape(shapes[-1])
    for panel, term, rows in zip(sheet.panels[1:], terms, shapes, strict=True):
        extent = times[0], times[-1], len(names) - 0.5, -0.5
        panel.imshow(rows[order], "RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none", extent=extent)
        panel.set(
            title="Departure from the mean" if term == INTERCEPT else screen.example.said(term),
            xlabel=screen.example.time,
        )
        mark_visits(panel, screen.example)
        if len(names) <= _MOST_NAMED:
            labels = [wrapped(screen.example.shown(name), 0.85, 1) for name in names.iloc[order]]
            panel.set_yticks(range(len(names)), labels, size=6.5)
        else:
            panel.set(yticks=[], ylabel=f"the leading {len(names):,}")
    return sheet


def by_shape(curves: Floats) -> Ints:
    """Those that are mostly above zero first, and within each sign by when the effect is centred."""
    values = np.nan_to_num(curves)
    when = values**2 @ np.arange(values.shape[1]) / (np.sum(values**2, axis=1) + 1e-300)
    return np.lexsort((when, np.sum(values**3, axis=1) < 0))


def histograms_figure(screen: Screen) -> Sheet | None:
    keys = [key for key in screen.tests if key != screen.leading][:_MOST_HISTOGRAMS]
    if not keys or screen.is_handful:
        return None
    sheet = Sheet(len(keys), height=1.4)
    for place, key in enumerate(keys):
        _histogram(sheet, place, screen, key)
    return sheet


def _histogram(sheet: Sheet, place: int, screen: Screen, key: tuple[str, str]) -> None:
    panel, p_values = sheet.panels[place], screen.tests[key]["p_value"]
    panel.hist(p_values, bins=_BINS, range=(0, 1), color=COLOURS[0])
    panel.axhline(len(p_values) / _BINS, color=GREY, linestyle="--", linewidth=1)
    panel.set(title=capitalized(screen.claim(*key)), xlabel="p-value", ylabel="responses", xlim=(0, 1))


def leading_figure(screen: Screen) -> Sheet | None:
    members = [screen.results.member(name) for name in screen.ranked["response"].head(_LEADING_FEW)]
    shown = [
        (model, term) for model in members for term in screen.leading_curves[:3] if term in set(model.effects["term"])
    ]
    if not shown:
        return None
    sheet = Sheet(len(shown))
    for panel, (model, term) in zip(sheet.panels, shown, strict=True):
        draw_effect(panel, model, term)
        name = model.shown(model.member)
        panel.set(title=f"{name}: {model.said(term)}" if len(screen.leading_curves) > 1 else name)
    return sheet
