"""The warnings that inference gives."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lvcm_steps.data.design.design import Design, within
from lvcm_steps.errors import Notice, counted, quoted
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.intervals import Pointwise
from lvcm_steps.inference.support import Support, between_visits
from lvcm_steps.numerics.arrays import Flags, Floats
from lvcm_steps.study.model import ModelSettings

FEW_SUBJECTS = 30
FEW_FOR_LARGE_SAMPLE_QUANTILES = 50
_MUCH_WIDER = 1.4


def few_subjects(n_subjects: int, settings: ModelSettings) -> Iterator[Notice]:
    if settings.inference not in ("auto", "jackknife") and n_subjects < FEW_FOR_LARGE_SAMPLE_QUANTILES:
        advice = f'"inference: {settings.inference}" gives intervals that are too narrow. Use "inference: auto".'
        yield Notice("few_subjects", f"With only {n_subjects} subjects, {advice}")
    elif n_subjects < FEW_SUBJECTS:
        advice = "intervals and tests are approximate and have little power. Prefer few terms and small sizes."
        yield Notice("few_subjects", f"With only {n_subjects} subjects, {advice}")


def stretches(times: Floats, marked: Flags) -> list[tuple[float, float]]:
    """The first and last time of each run of marked times."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], marked, [0]])))
    return [(times[start], times[stop - 1]) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def worded(spans: list[tuple[float, float]], extent: float) -> str:
    """Spans in words, with as many digits as a time axis of length `extent` needs."""
    digits = max(0, 2 - int(np.floor(np.log10(extent)))) if extent > 0 else 3
    return ", ".join(
        f"at {start:.{digits}f}" if start == stop else f"from {start:.{digits}f} to {stop:.{digits}f}"
        for start, stop in spans
    )


def unsupported(name: str, whole: Pointwise, design: Design | None) -> Iterator[Notice]:
    """`design` is None for a curve in a time of its own."""
    empty = np.isnan(whole.center)
    if empty.any():
        where = worded(stretches(whole.times, empty), float(np.ptp(whole.times)))
        message = f'"{name}" has no estimate {where}, because the data near those times do not determine it.'
        yield Notice("no_estimate", f"{message} A larger bandwidth may bridge them.")
    thin = stretches(whole.times, ~whole.supported & ~empty)
    if thin := [stretch for stretch in thin if design is None or not between_visits(design, *stretch)]:
        where = worded(thin, float(np.ptp(whole.times)))
        yield Notice(
            "unsupported",
            f'Too few subjects inform "{name}" {where}. '
            "Do not interpret the curve there; its band leaves those times out.",
        )


def unsupported_time(estimand: Estimand, support: Support) -> Iterator[Notice]:
    for part in estimand.parts:
        if part.at is not None and not support.at(part.term, np.array([part.at]))[0]:
            yield Notice(
                "unsupported",
                f'"{estimand.name}" reads "{part.term}" at {part.at:g}, where too few '
                "subjects inform it. Choose another time.",
            )


def no_standard_error(name: str, values: Pointwise) -> Iterator[Notice]:
    if (unknown := np.isnan(values.se) & ~np.isnan(values.center)).any():
        where = f" {worded(stretches(values.times, unknown), float(np.ptp(values.times)))}" if len(unknown) > 1 else ""
        yield Notice(
            "no_standard_error",
            f'"{name}" has no standard error{where}, because it rests on a single subject or on none. '
            "Merge rare levels, or smooth more.",
        )


def outside_range(grid: Floats, span: Floats) -> Iterator[Notice]:
    if outside := int((~within(grid, span[0], span[-1])).sum()):
        message = f"The grid has {counted(outside, 'time')} outside the data's range, {span[0]:g} to {span[-1]:g}."
        yield Notice("outside_range", f"{message} The curves are empty there; remove those times.")


def refused_tests(tests: list[dict[str, Any]], n_subjects: int) -> Iterator[Notice]:
    refused = [test for test in tests if np.isnan(test["p_value"])]
    for term in dict.fromkeys(test["term"] for test in refused):
        of_term = [test for test in refused if test["term"] == term]
        yield Notice(
            "test_refused",
            f'"{term}" was not tested for being {quoted(test["hypothesis"] for test in of_term)}: that takes '
            f"{counted(of_term[-1]['constraints'], 'constraint')} or more, and too few of the {n_subjects} subjects "
            "inform them. Smooth it more, or test fewer terms.",
        )


def wider_bootstrap(columns: dict[str, Any]) -> Iterator[Notice]:
    """For one number. Its standard error takes the covariance as known, and the resamples need not."""
    if (
        "boot_se" in columns
        and columns["boot_n"][0] >= 100
        and columns["boot_se"][0] > _MUCH_WIDER * columns["se"][0] > 0
    ):
        yield Notice(
            "bootstrap_wider",
            f'The bootstrap standard error of "{columns["term"][0]}" is '
            f"{columns['boot_se'][0] / columns['se'][0]:.1f} times the one that its interval uses, which suggests a "
            "misspecified model or a few dominant subjects. Prefer the bootstrap's interval.",
        )
