"""Writes the made-up data sets of the examples. `data/README.md` gives their truth."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from lvcm_steps.simulation.generator import serial_process

FOLDER = Path(__file__).resolve().parents[1] / "data"


def depression_trial(random: np.random.Generator) -> pd.DataFrame:
    n, weeks = 360, np.array([1, 2, 4, 6, 8])
    site, arm = random.integers(36, size=n), np.arange(n) % 3
    baseline = np.round(random.normal(24, 3.5, n))
    effect = np.array([0, -2, -4])[arm, None] * (1 - np.exp(-weeks / 3))
    mean = 24 + 0.6 * (baseline[:, None] - 24) - 8 * (1 - np.exp(-weeks / 3)) + effect
    lasting = random.normal(0, 1.2, 36)[site] + random.normal(0, 2.5, n)
    passing = 2.5 * serial_process(random, np.tile(np.exp(-np.diff(weeks) / 5), (n, 1)))
    errors = (lasting[:, None] + passing) * (0.8 + weeks / 16) + random.normal(0, 1.5, mean.shape)
    score = np.maximum(np.round(mean + errors), 0)
    leaves = random.random(score.shape) < expit(-2.7 + 0.22 * (score - 19))
    seen = (np.cumsum(leaves, axis=1) == leaves) & (random.random(score.shape) > 0.03)
    subject, visit = np.nonzero(seen)
    columns = {
        "patient": subject + 1,
        "site": [f"S{number + 1:02}" for number in site[subject]],
        "arm": np.array(["placebo", "low", "high"])[arm[subject]],
        "baseline": baseline[subject].astype(int),
        "visit": [f"Week {week}" for week in weeks[visit]],
        "score": score[seen].astype(int),
    }
    return pd.DataFrame(columns)


if __name__ == "__main__":
    depression_trial(np.random.default_rng(1)).to_csv(FOLDER / "depression_trial.csv", index=False)
