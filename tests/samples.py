"""Seeded data sets, and short ways to fit them."""

from pathlib import Path

import numpy as np
import pandas as pd

from lvcm_steps import fit
from lvcm_steps.data.design.prepare import prepare
from lvcm_steps.data.table.read import dataset_from_frame
from lvcm_steps.methods.protocol import method_for
from lvcm_steps.simulation.replicates import Experiment
from lvcm_steps.study.data_keys import TableSettings
from lvcm_steps.study.simulation import Cell
from lvcm_steps.study.validation import validate_model, validate_simulation

ROOT = Path(__file__).resolve().parents[1]
DEFAULTS = {"method": "gee", "response": "y", "varying": "1 + g + x", "bootstrap": 0}


def cohort(seed=0, n=40, waves=None, rows=(2, 8)):
    """Irregular visits on [0, 10], or `waves` scheduled ones with some missed. One response for each family."""
    random = np.random.default_rng(seed)
    if waves:
        subject, time = np.nonzero(random.random((n, waves)) > 0.15)
        time = time.astype(float)
    else:
        subject = np.repeat(np.arange(n), random.integers(rows[0], rows[1] + 1, n))
        time = random.uniform(0, 10, len(subject))
    size = len(subject)
    g, z = (np.arange(n) % 2)[subject], random.normal(3, 1, n)[subject]
    x, level = random.normal(1, 1, size), random.normal(0, 0.6, n)[subject]
    signal = 0.5 * np.sin(time / 2) + g * time / 15 + 0.2 * x + level
    trials = random.integers(2, 9, size)
    chance = 1 / (1 + np.exp(0.5 - signal))
    return pd.DataFrame(
        {
            **{"id": subject + 1, "t": time, "g": g, "x": x, "z": z, "w": random.uniform(0.5, 2, size)},
            "arm": np.array(["a", "b", "c"])[subject % 3],
            "y": signal + random.normal(0, 0.7, size),
            "event": random.binomial(1, chance),
            "trials": trials,
            "events": random.binomial(trials, chance),
            "count": random.poisson(2 * np.exp(signal)),
            "cost": random.gamma(5, np.exp(signal / 2) / 5),
        }
    )


def with_dropout(seed=0, n=120, visits=5, gaps=0.0):
    """Those with high responses leave, the more so in group 0. The mean is 0.2·t + 0.1·t·g."""
    random = np.random.default_rng(seed)
    time, g = np.arange(float(visits)), np.arange(n)[:, None] % 2
    y = time * (0.2 + 0.1 * g) + random.normal(size=(n, 1)) + random.normal(0, 0.7, (n, visits)) * (1 + time / 8)
    leaves = random.random(y.shape) < 1 / (1 + np.exp(2.4 - y * (0.8 - 0.4 * g)))
    seen = (np.cumsum(leaves, axis=1) == leaves) & (random.random(y.shape) >= gaps)
    columns = {"id": np.arange(n)[:, None] + 1, "t": time, "g": g, "z": random.normal(size=(n, 1)), "y": y}
    frame = pd.DataFrame({name: np.broadcast_to(values, y.shape)[seen] for name, values in columns.items()})
    return frame.assign(event=1.0 * (frame["y"] > 0.5), site=frame["id"] % 15)


def panel(n_responses, n=40, times=range(6), missed=0.0, seed=0):
    """Responses g0, g1, … under seven kinds of covariance in turn. The arm bears on every tenth."""
    random, times = np.random.default_rng(seed), np.array(times, dtype=float)
    at, same, subject = times / times.max(), np.eye(len(times)), np.repeat(np.arange(n), len(times))
    lags, rising = np.abs(at[:, None] - at), np.outer(1 + 2 * at, 1 + 2 * at)
    covariances = [same, 1 + same, 0.1**lags, 0.5 + 0.03**lags + 0.3 * same, 1 + 4 * np.outer(at, at) + same]
    roots = [np.linalg.cholesky(matrix) for matrix in (*covariances, (1 + same) * rising, same * rising)]
    columns = {"id": subject, "t": np.tile(times, n), "arm": subject % 2, "site": np.array(list("abc"))[subject % 3]}
    columns["age"] = random.normal(50, 9, n)[subject]
    for place in range(n_responses):
        mean = (
            10
            + (place % 3 == 0) * np.sin(7 * at)
            + (place % 10 == 0) * np.outer(np.arange(n) % 2, 1.5 * np.sin(3 * at))
        )
        columns[f"g{place}"] = (mean + random.normal(size=(n, len(times))) @ roots[place % 7].T).ravel()
    return pd.DataFrame(columns)[random.random(len(subject)) >= missed]


def run(frame, **keys):
    return fit(frame, **{"subject": "id", "time": "t", **DEFAULTS, **keys})


def method_of(frame, cluster=None, **keys):
    settings, layout = validate_model(DEFAULTS | keys), TableSettings(subject="id", time="t", cluster=cluster)
    return method_for(settings, prepare(dataset_from_frame(frame, layout), settings))


def fit_of(frame, **keys):
    method = method_of(frame, **keys)
    return method.fit(method.select().tuning)


def number(result, term):
    return result.coefficients.set_index("term").loc[term]


def curve(result, term):
    return result.curves[result.curves["term"] == term].reset_index(drop=True)


def parameters(result):
    return result.parameters.set_index("name")["value"]


def p_values(result):
    return result.tests.set_index(["term", "hypothesis"])["p_value"]


def message(result, code):
    (text,) = result.warnings.loc[result.warnings["code"] == code, "message"].head(1)
    return text


def table_of(result, column="estimate"):
    """(times, terms)."""
    return result.curves.pivot(index="time", columns="term", values=column)[result.curves["term"].unique()].to_numpy()


def copies(frame, method, counts):
    """The resample that `counts` stands for, with its subjects relabelled."""
    drawn = np.repeat(method.design.labels["subject"].unique(), counts.astype(int))
    return pd.concat([frame[frame["id"] == label].assign(id=new) for new, label in enumerate(drawn)])


def trial(seed, n, bent=False, dependence=0.0):
    """Equation 5.27 of Wu, Tian, Yu & Wu, or 5.17 if `bent`: those who score higher start sooner. The effect is −3."""
    random = np.random.default_rng(seed)
    level, slope, step, turn = random.normal(0, [4, 0.3, 1, 0.2], (n, 4)).T[:, :, None]
    start = 3 - 0.6 * level + 0.1 * bent * (level**2 - 10) + random.normal(size=(n, 1))
    time = np.arange(7.0)
    after, since = time >= start, time - np.maximum(start, 0)
    y = 20 + level + (slope - 1) * time + after * (-3 + step + dependence * level + (turn + 0.2) * since)
    columns = {
        "id": np.arange(n)[:, None] + 1,
        "t": time,
        "s": np.where(start > 7, np.nan, start),
        "z": random.normal(size=(n, 1)),
    }
    columns["y"] = y + random.normal(0, 3, y.shape)
    return pd.DataFrame({name: np.broadcast_to(values, y.shape).ravel() for name, values in columns.items()})


def experiment(subjects, design, **keys):
    model = validate_model(DEFAULTS | {"varying": "1 + group + z + x"} | keys)
    return Experiment(validate_simulation(design | {"subjects": subjects}), Cell(subjects), 1, model)
