"""The error of each method's defaults beside mgcv::bam's, on the same replicates of the four_curves design."""

import numpy as np
import pandas as pd

from benchmarks.timing import print_head, print_row, run_r
from lvcm_steps.simulation.replicates import Experiment
from lvcm_steps.study.simulation import Cell
from lvcm_steps.study.validation import validate_model, validate_simulation

REPLICATES = range(200)
TERMS = ["Intercept", "group", "z", "x"]


def experiment(method: str) -> Experiment:
    model = validate_model({"method": method, "response": "y", "varying": "1 + group + z + x", "grid": 10})
    return Experiment(validate_simulation({"design": "four_curves", "subjects": 100}), Cell(100), 1, model)


def errors_of_bam() -> pd.DataFrame:
    """Each curve's mean squared error at the rows' times, with equal weight for each subject."""
    source = experiment("gee")
    frames = [source.draw(replicate).assign(replicate=replicate) for replicate in REPLICATES]
    errors = []
    for frame, curves in zip(frames, run_r("validation/accuracy.R", replicates=pd.concat(frames)), strict=True):
        truth = np.column_stack([source.generator.truth(term, frame["t"].to_numpy()) for term in TERMS])
        errors.append(pd.DataFrame((curves - truth) ** 2, columns=TERMS).groupby(frame["id"]).mean().mean())
    return pd.DataFrame(errors)


if __name__ == "__main__":
    tables = {"`mgcv::bam`": errors_of_bam()}
    for name in ("penalized", "gee", "wls", "kernel", "two_step"):
        rows = experiment(name).run(REPLICATES)
        tables[f"`{name}`"] = rows.pivot(index="replicate", columns="term", values="mse")[TERMS]
    print_head(["Method", *TERMS, "Sum", "Less bam's (Monte Carlo SE)"])
    for name, table in tables.items():
        gap = table.sum(axis=1) - tables["`mgcv::bam`"].sum(axis=1)
        means = (f"{value:.4f}" for value in (*table.mean(), table.mean().sum()))
        print_row(name, *means, f"{gap.mean():+.4f} ({gap.sem():.4f})")
