"""Run the coverage studies, and print their table. Fails if a default misses its level."""

import sys

import pandas as pd

from benchmarks.examples import run_example, table
from benchmarks.timing import print_head, print_row

STUDIES = ("gaussian", "binary", "count", "penalized", "kernel", "componentwise", "two_step", "transformation")
_LIMITS = {"coverage": (93, 97), "band_coverage": (92, 98), "false_rejection_constant": (0, 7.5)}


def percents(rows: pd.DataFrame, measure: str) -> pd.Series:
    return 100 * rows.loc[rows["measure"] == measure, "value"]


def span(values: pd.Series) -> str:
    return "–".join(dict.fromkeys(f"{value:.1f}" for value in (values.min(), values.max())))


def summarise(studies: tuple[str, ...]) -> bool:
    held = True
    print_head(
        ["Response", "Model", "Groups", "Intervals cover", "Bands cover", "Level", "Power", "Band width", "Failed"]
    )
    for study in studies:
        for (model, subjects), rows in table(f"coverage_{study}", "simulation").groupby(["model", "subjects"]):
            wave = rows[rows["term"] == "group"].set_index("measure")["value"]
            spans = (span(percents(rows, measure)) for measure in _LIMITS)
            last = (
                f"{100 * wave['power_constant']:.1f}",
                f"{wave['band_width']:.2f}",
                span(percents(rows, "failure_rate")),
            )
            print_row(study if study in ("binary", "count") else "continuous", model, subjects, *spans, *last)
            held &= model == "textbook" or all(
                percents(rows, name).between(*ends).all() for name, ends in _LIMITS.items()
            )
    return held


if __name__ == "__main__":
    for name in STUDIES:
        run_example(f"coverage_{name}")
    sys.exit(0 if summarise(STUDIES) else "A default misses its level.")
