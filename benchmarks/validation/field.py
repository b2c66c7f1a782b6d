"""The defaults on the untidy `field_*` studies, beside mgcv::bam. Fails if a default misses its level."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from benchmarks.examples import in_memory
from benchmarks.timing import print_head, print_row, run_r
from lvcm_steps.resources import EXAMPLES
from lvcm_steps.simulation.replicates import Experiment
from lvcm_steps.study.simulation import CustomDesign
from lvcm_steps.study.study import load_study

STUDIES = sorted(path.stem for path in EXAMPLES.glob("field_*.yaml"))
LEAST_COVERAGE, MOST_LEVEL = 0.92, 0.075
BAM_REPLICATES = range(100)


def of_bam(name: str) -> tuple[float, float]:
    """How often its intervals cover the last term's curve, and how often it finds that curve not to be zero."""
    study = load_study(EXAMPLES / f"{name}.yaml")
    design = study.source
    assert isinstance(design, CustomDesign)
    experiment, term = Experiment(design, design.cells()[0], study.seed, study.models["gee"]), list(design.curves)[-1]
    frames = [experiment.draw(replicate).assign(replicate=replicate) for replicate in BAM_REPLICATES]
    times = experiment.generator.grid(25)
    grid = pd.DataFrame({"t": times, "family": design.family})
    fits = run_r("validation/field.R", replicates=pd.concat(frames).rename(columns={term: "term"}), grid=grid)
    truth = experiment.generator.truth(term, times)
    covered = [np.abs(fit["estimate"] - truth) <= 1.96 * np.array(fit["se"]) for fit in fits]
    return float(np.mean(covered)), float(np.mean([fit["p"] < 0.05 for fit in fits]))


def holds(measures: pd.DataFrame) -> bool:
    """A rate may miss its target by two Monte Carlo errors."""
    covers = measures[measures["measure"].isin(["coverage", "band_coverage"])]
    levels = measures[measures["measure"].str.startswith("false_rejection")]
    failures = measures.loc[measures["measure"] == "failure_rate", "value"]
    return bool(
        (covers["value"] + 2 * covers["mc_se"] >= LEAST_COVERAGE).all()
        and (levels["value"] - 2 * levels["mc_se"] <= MOST_LEVEL).all()
        and (failures <= 0.01).all()
    )


def figures(rows: pd.DataFrame) -> list[float]:
    """The worst coverages and level over the curves, and how often the last curve is found not to be zero."""
    value, measure = rows["value"], rows["measure"]
    finds = value[measure.isin(["power_zero", "false_rejection_zero"])].iloc[-1]
    level = value[measure.str.startswith("false_rejection")].max()
    return [value[measure == "coverage"].min(), value[measure == "band_coverage"].min(), level, finds]


def percent(rate: float) -> str:
    return "–" if np.isnan(rate) else f"{100 * rate:.0f}"


if __name__ == "__main__":
    print_head(["Study", "Intervals cover", "Bands cover", "Level", "Finds an effect", "bam covers", "bam finds"])
    with ProcessPoolExecutor() as pool:
        peers, held = pool.map(of_bam, STUDIES), True
        for name, measures, peer in zip(STUDIES, pool.map(in_memory, STUDIES), peers, strict=True):
            by_model = [figures(rows) for _, rows in measures.groupby("model", sort=False)]
            pairs = (", ".join(map(percent, rates)) for rates in zip(*by_model, strict=True))
            print_row(f"`{name}`", *pairs, *map(percent, peer))
            held &= holds(measures)
    sys.exit(0 if held else "A default misses its level.")
