"""The benchmarks' data: public data sets where they are at hand, and made-up ones of the same shape otherwise."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

REFERENCE_DATA = Path(os.environ.get("LVCM_REFERENCE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def has_public_data() -> bool:
    return (REFERENCE_DATA / "nghs.csv").exists() and (REFERENCE_DATA / "enrichd.csv").exists()


def growth_study() -> pd.DataFrame:
    """NGHS, with `high` for a systolic pressure above 110."""
    if has_public_data():
        frame = pd.read_csv(REFERENCE_DATA / "nghs.csv")
    else:
        random, subject = np.random.default_rng(1), np.repeat(np.arange(2_376), 10)
        frame = pd.DataFrame({"id": subject, "age": 9 + np.tile(np.arange(10), 2_376) + random.random(2_376)[subject]})
        frame["race"] = np.where(subject % 2, "white", "black")
        frame["bmi"] = 12 + 0.7 * frame["age"] + random.gamma(4, 1.5, 2_376)[subject] + random.normal(size=len(frame))
        frame["height_pct"] = random.uniform(5, 95, 2_376)[subject] + random.normal(size=len(frame))
        noise = random.normal(0, 5, 2_376)[subject] + random.normal(0, 6, len(frame))
        frame["sbp"] = (80 + 0.7 * frame["bmi"] + 0.7 * frame["age"] + noise).round()
        frame = frame.sample(19_320, random_state=1).round(3)
    frame = frame.dropna(subset=["sbp", "age"]).sort_values(["id", "age"])
    return frame.assign(high=(frame["sbp"] > 110).astype(int))


def depression_study() -> pd.DataFrame:
    """ENRICHD, in months."""
    if has_public_data():
        frame = pd.read_csv(REFERENCE_DATA / "enrichd.csv")
        return frame.assign(t=frame["day"] * 12 / 365.25, start=frame["med_start_day"] * 12 / 365.25, y=frame["bdi"])
    return cohort(7_117, visits=13).assign(t=lambda rows: 6 * rows["t"], start=lambda rows: 6 * rows["start"])


def lung_trial() -> pd.DataFrame:
    """The FEV₁ trial of R's package mmrm."""
    if (REFERENCE_DATA / "fev.csv").exists():
        return pd.read_csv(REFERENCE_DATA / "fev.csv").dropna(subset=["fev1"])
    random, subject = np.random.default_rng(1), np.repeat(np.arange(200), 4)
    frame = pd.DataFrame(
        {"id": subject, "visit": np.tile([1, 2, 3, 4], 200), "arm": np.where(subject % 2, "TRT", "PBO")}
    )
    frame["race"] = random.choice(["asian", "black", "white"], 200)[subject]
    frame["sex"] = random.choice(["Female", "Male"], 200)[subject]
    frame["fev1"] = 30 + 5 * frame["visit"] + random.normal(0, 3, 200)[subject] + random.normal(0, 5, 800)
    return frame.sample(537, random_state=1).sort_values(["id", "visit"])


def cohort(n_rows: int, visits: int = 10) -> pd.DataFrame:
    """Uniform times on [0, 1], curves for `group`, `z` and `x`, and an intervention that starts at `start`."""
    random, n = np.random.default_rng(1), n_rows // visits
    subject, time = np.repeat(np.arange(n), visits), random.random(n * visits)
    level, slope, step, turn, z, early = random.standard_normal((6, n))
    group = subject % 2
    x = random.standard_normal(len(time))
    start = (0.6 - 0.2 * level + 0.3 * early)[subject]
    y = np.exp(time) + group * np.sin(2 * np.pi * time) + z[subject] * np.exp(-((time - 0.4) ** 2) / 0.045) + x / 2
    y += level[subject] + slope[subject] * time + (time >= start) * (step[subject] + turn[subject] * (time - start))
    columns = {"id": subject, "t": time, "group": group, "z": z[subject], "x": x, "start": start}
    return pd.DataFrame(columns | {"y": y + random.standard_normal(len(time))})


def trials(n_groups: int) -> pd.DataFrame:
    """Two arms in each group, with a level of its own and a treatment effect that varies."""
    random = np.random.default_rng(1)
    group = np.repeat(np.arange(n_groups), 2)
    treated = np.tile([0, 1], n_groups)
    level, effect = random.normal([0, -1], 0.6, (n_groups, 2))[group].T
    total = random.integers(30, 200, 2 * n_groups)
    events = random.binomial(total, 1 / (1 + np.exp(-level - effect * treated)))
    return pd.DataFrame({"id": group, "treated": treated, "events": events, "total": total})


def panel(n_responses: int, n_subjects: int = 80, n_visits: int = 8) -> pd.DataFrame:
    """Responses g0, g1, … with a level for each subject. The arm bears on every tenth."""
    random = np.random.default_rng(0)
    subject, visit = np.indices((n_subjects, n_visits)).reshape(2, -1)
    effect = np.outer(subject % 2 * np.sin(3 * visit / (n_visits - 1)), np.arange(n_responses) % 10 == 0)
    values = effect + random.normal(size=(n_subjects, n_responses))[subject] + random.normal(size=effect.shape)
    return pd.DataFrame({"id": subject, "t": visit, "arm": subject % 2}).join(pd.DataFrame(values).add_prefix("g"))
