"""Şentürk and Müller's covariances, a spline for the second step, and each lagged covariate's window and centre."""

import numpy as np
import pandas as pd
import pytest

from lvcm_steps import StudyError
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import curve, parameters, run, table_of

GRID = np.array([4.0, 6.5, 9.0])


def series(seed, n=70, missed=0.12):
    """y follows x one visit back, and u two and three visits back."""
    random, time = np.random.default_rng(seed), np.arange(10.0)
    x, u = np.cumsum(random.normal(size=(2, n, 10)), axis=2) + time
    y = (
        2 * np.roll(x, 1, 1)
        + np.roll(u, 2, 1)
        - np.roll(u, 3, 1)
        + random.normal(size=(n, 1))
        + random.normal(0, 0.5, x.shape)
    )
    columns = {"id": np.repeat(np.arange(n), 10), "t": np.tile(time, n), "x": x.ravel(), "u": u.ravel(), "y": y.ravel()}
    return pd.DataFrame(columns)[random.random(10 * n) >= missed]


def two_step(frame, **keys):
    return run(frame, **{"method": "two_step", "varying": "1 + x", "lagged": ["x"], "window": 1, "grid": GRID} | keys)


def wide(frame, name):
    return frame.pivot(index="id", columns="t", values=name)


@pytest.mark.parametrize("instrument", [False, True])
def test_the_covariances_and_the_error_bars_equal_the_papers_matrices(instrument):
    frame, bins = series(1), {}
    x, y = wide(frame, "x"), wide(frame, "y")
    for time in range(1 + instrument, 10):
        rows = pd.DataFrame({"y": y[time], "x": x[time - 1], "z": x[time - 1 - instrument]}).dropna()
        columns, left = twins.columns_of(rows, "x"), twins.columns_of(rows, "z")
        weights = np.linalg.solve(left.T @ columns, left.T)
        maker = np.eye(len(rows)) - columns @ weights
        bins[time] = rows.index.to_numpy(), weights, maker, maker @ rows["y"].to_numpy()
    delta, covariance = np.empty((2, len(bins), len(bins)))
    for j, (ids, weights, maker, errors) in enumerate(bins.values()):
        for k, (other_ids, other_weights, other_maker, other_errors) in enumerate(bins.values()):
            same = 1.0 * (ids[:, None] == other_ids)
            trace = len(ids) - 2 if j == k else np.trace(same.T @ maker @ same @ other_maker.T)
            delta[j, k] = errors @ same @ other_errors / trace
            covariance[j, k] = delta[j, k] * (weights @ same @ other_weights.T)[1, 1]
    keys = {"instrument": instrument, "bandwidth": 3, "bin_weights": "equal", "raw_covariance": True}
    result = two_step(frame, inference="model", **keys)
    shown = result.diagnostics.groupby(["figure", "panel"])["y"]
    assert_allclose(shown.get_group(("error-covariance", "")), delta.ravel())
    assert_allclose(shown.get_group(("raw-covariance", "x[lag1]")), covariance.ravel())
    times, trust = np.array(list(bins), float), result.raw["weight"].to_numpy()[: len(bins)]
    smoother = np.array(
        [twins.local_fit(at, times, np.ones((len(times), 1)), np.eye(len(times)), 3, 1, trust)[0] for at in GRID]
    )
    found = curve(result, "x[lag1]")
    assert_allclose(found["se"], twins.standard_errors(smoother, covariance), rtol=1e-6)
    assert_allclose(found["upper"] - found["estimate"], 1.959964 * found["se"], rtol=1e-6)


def test_the_second_step_may_be_a_smoothing_spline():
    frame = series(2)
    result = two_step(frame, smoother="spline", penalty={"Intercept": 2, "x[lag1]": 30})
    raw = result.raw.query("term == 'x[lag1]'")
    (basis, roughness), weights = twins.natural_spline(raw["time"].to_numpy()), (raw["n"] / raw["n"].mean()).to_numpy()

    def smoothed(weights, penalty):
        return np.linalg.solve(np.diag(weights) + penalty * roughness, weights * raw["estimate"].to_numpy())

    assert_allclose(table_of(result)[:, 1], basis(GRID) @ smoothed(weights, 30))
    chosen = two_step(frame, smoother="spline", penalty={"Intercept": 2}, select="bins", origin="zero", bootstrap=20)
    penalty = parameters(chosen)["penalty[x[lag1]]"]
    others = [smoothed(weights * (np.arange(9) != place), penalty)[place] for place in range(9)]
    expected = np.average((raw["estimate"] - others) ** 2, weights=weights) / raw["estimate"].var(ddof=0)
    assert chosen.selection.query("chosen")["score"].item() == pytest.approx(expected, rel=1e-5)
    assert two_step(frame, smoother="spline", derivative=1).curves["band_upper"].notna().all()


def test_each_lagged_covariate_has_its_own_window():
    frame, keys = series(3, n=200, missed=0.05), {"varying": "1 + x + u", "lagged": ["x", "u"], "bandwidth": 3}
    result = two_step(frame, lag={"u": 2}, window={"x": 1, "u": 2}, **keys)
    x, u, y = (wide(frame, name) for name in "xuy")
    rows = pd.DataFrame({"y": y[6], "x": x[5], "u2": u[4], "u3": u[3]}).dropna()
    found = result.raw.query("time == 6")
    assert found["term"].tolist() == ["Intercept", "x[lag1]", "u[lag2]", "u[lag3]"]
    assert_allclose(found["estimate"], np.linalg.lstsq(twins.columns_of(rows, "x", "u2", "u3"), rows["y"])[0])
    chosen = two_step(frame, window={"x": "auto"}, **keys)
    assert parameters(chosen)[["lag[x]", "window[x]", "lag[u]", "window[u]"]].tolist() == [1, 1, 2, 2]
    assert "lag 1 of x, and lags 2 to 3 of u, chosen by" in chosen.comparison["description"][0]
    with pytest.raises(StudyError, match='window: "y" is not under "lagged"'):
        two_step(frame, window={"y": 2})


@pytest.mark.parametrize("instrument", [False, True])
def test_a_centred_lag_moves_the_intercept_alone(instrument):
    frame = series(4, missed=0)
    keys = {"window": 2, "instrument": instrument, "bandwidth": 0.5, "degree": 0, "grid": [5, 7]}
    plain = two_step(frame, predict={"ten": {"x": 10}}, **keys)
    centred = two_step(frame, center=["x"], center_bandwidth=0.5, predict={"ten": {"x": 10}, "usual": {}}, **keys)
    for name in ("x[lag1]", "x[lag2]", "ten"):
        assert_allclose(curve(centred, name)[["estimate", "se"]], curve(plain, name)[["estimate", "se"]], rtol=1e-6)
    for name in ("Intercept", "usual"):
        assert_allclose(curve(centred, name)["estimate"], wide(frame, "y")[[5, 7]].mean(), rtol=1e-6)
    assert parameters(centred)["center_bandwidth[x[lag2]]"] == 0.5
