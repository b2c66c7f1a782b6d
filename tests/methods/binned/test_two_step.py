import re

import numpy as np
import pandas as pd
import pytest

from lvcm_steps import StudyError, fit
from lvcm_steps.data.design.bins import Bins
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, message, parameters, run, table_of

FRAME = cohort(1, n=40, rows=(6, 12))
GRID = np.array([0.3, 4.4, 9.0])


def two_step(frame=FRAME, **keys):
    return run(frame, **{"method": "two_step", "grid": GRID, **keys})


def raw_twin(frame):
    cells = frame.groupby([np.floor(frame["t"]), "id"])[["g", "x", "y"]].mean()
    fits = {
        at + 0.5: np.linalg.lstsq(twins.columns_of(in_bin, "g", "x"), in_bin["y"])[0]
        for at, in_bin in cells.groupby("t")
    }
    return np.array(list(fits)), np.array(list(fits.values())), cells.groupby("t").size().to_numpy()


def smoothed(times, raw, weights, at, bandwidths=(3, 4, 5), **keys):
    ones = np.ones((len(times), 1))
    return np.array(
        [
            [
                twins.local_fit(t, times, ones, estimates, h, weights=weights, **keys)[0]
                for estimates, h in zip(raw.T, bandwidths, strict=True)
            ]
            for t in at
        ]
    )


def test_the_fit_its_cross_validation_and_its_jackknife_equal_explicit_refits():
    keys = {"bin": 1, "bandwidth": {"Intercept": 3, "g": 4, "x": 5}}
    result, (times, raw, counts) = two_step(**keys), raw_twin(FRAME)
    assert_allclose(
        result.raw[["time", "estimate", "n"]], np.column_stack([np.tile(times, 3), raw.T.ravel(), np.tile(counts, 3)])
    )
    whole, errors, deviations = smoothed(times, raw, counts, GRID), [], []
    for _, subject_rows in FRAME.groupby("id"):
        others = smoothed(times, raw_twin(FRAME.drop(subject_rows.index))[1], counts, [*GRID, *subject_rows["t"]])
        errors.append(
            np.mean((subject_rows["y"] - np.sum(twins.columns_of(subject_rows, "g", "x") * others[3:], axis=1)) ** 2)
        )
        deviations.append(whole - others[:3])
    assert_allclose(table_of(result), whole)
    assert result.comparison["cv"][0] == pytest.approx(np.mean(errors))
    assert_allclose(table_of(result, "se"), np.linalg.norm(deviations, axis=0))
    slopes = two_step(degree=2, derivative=1, bin_weights="equal", **keys)
    assert_allclose(table_of(slopes), smoothed(times, raw, 1, GRID, degree=2, derivative=1), atol=1e-9)


def test_leaving_out_a_bin_equals_explicit_refits():
    (times, raw, counts), result = (
        raw_twin(FRAME),
        two_step(bin=1, select="bins", bandwidth={"Intercept": 3, "x": 5}, origin="zero"),
    )
    bandwidth = parameters(result)["bandwidth[g]"]
    others = [smoothed(times, raw, counts * (times != at), [at], (bandwidth,) * 3)[0, 1] for at in times]
    assert result.selection["score"].min() == pytest.approx(
        np.average((raw[:, 1] - others) ** 2, weights=counts) / raw[:, 1].var()
    )


def test_a_time_on_a_bins_edge_belongs_to_the_bin_that_starts_there():
    assert Bins(0.1).index(np.array([9.3, 9.2999, 0.3, -0.1])).tolist() == [93, 92, 3, -1]
    assert two_step(bin={"width": 2, "origin": -1}).raw["time"].unique().tolist() == [0, 2, 4, 6, 8, 10]
    assert two_step(bin={"at": [1, 3, 6, 9]}).raw["time"].unique().tolist() == [1, 3, 6, 9]


def test_scheduled_times_are_their_own_bins_and_others_get_a_reported_width():
    assert two_step(cohort(2, waves=6)).raw["time"].unique().tolist() == list(range(6))
    result = two_step()
    assert f"bins of width {parameters(result)['bin_width']:.4g}" in message(result, "bin_width_chosen")


def test_bins_that_cannot_be_fitted_are_listed_and_nothing_is_extrapolated_past_them():
    frame = FRAME[((FRAME["t"] > 1) | (FRAME["id"] < 5)) & (~FRAME["t"].between(4, 5) | (FRAME["g"] == 0))]
    result = two_step(frame, bin=1, bandwidth=3)
    assert "2 of 10 bins: too few subjects at 0.5; collinear terms at 4.5." in message(result, "bins_left_out")
    assert np.isnan(table_of(result)[:, 0]).tolist() == [True, False, False]


def test_too_few_bins_suggest_a_width_that_works():
    with pytest.raises(StudyError, match="bins can be fitted") as caught:
        two_step(bin=0.01)
    result = two_step(bin=float(re.search(r'"bin: ([\d.]+)"', str(caught.value))[1]))
    assert result.comparison["status"][0] == "ok"


def lagged_cohort(seed, n, noise=0.0, persistence=0.8):
    """y depends on x one visit back. A tenth of the visits are missed, and a tenth of each column is empty."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, 12))
    for visit in range(1, 12):
        x[:, visit] += persistence * x[:, visit - 1]
    y = 1 + 2 * np.roll(x, 1, axis=1) + random.normal(0, 0.5, x.shape)
    frame = pd.DataFrame({"id": np.repeat(np.arange(n), 12), "t": np.tile(np.arange(12.0), n), "y": y.ravel()})
    frame["x"] = (x + noise * random.normal(size=x.shape)).ravel()
    frame[["x", "y"]] = frame[["x", "y"]].mask(random.random((len(frame), 2)) < 0.1)
    return frame[random.random(len(frame)) > 0.1]


@pytest.mark.parametrize("instrument", [False, True])
def test_lags_count_bins_and_come_from_any_row_that_has_them(instrument):
    frame = lagged_cohort(3, 150)
    x, y = (frame.pivot(index="id", columns="t", values=name) for name in ("x", "y"))
    complete = pd.concat([y[8], x[[7, 6, 5, 4] if instrument else [7, 6]]], axis=1).dropna().to_numpy()
    columns, instruments = (
        np.column_stack([np.ones(len(complete)), complete[:, part]]) for part in (slice(1, 3), slice(-2, None))
    )
    rows = np.linalg.solve(instruments.T @ columns, instruments.T)
    residuals = complete[:, 0] - columns @ rows @ complete[:, 0]
    raw = two_step(frame, varying="1 + x", lagged=["x"], window=2, instrument=instrument, bandwidth=4).raw.query(
        "time == 8"
    )
    assert raw["term"].tolist() == ["Intercept", "x[lag1]", "x[lag2]"]
    assert_allclose(raw["estimate"], rows @ complete[:, 0])
    assert_allclose(raw["se"], np.sqrt(residuals @ residuals / (len(complete) - 3) * np.diag(rows @ rows.T)))
    assert set(raw["n"]) == {len(complete)}


def test_instruments_remove_the_bias_of_measurement_error_and_both_curves_are_shown():
    frame, keys = (
        lagged_cohort(4, 1500, noise=1),
        {"varying": "1 + x", "lagged": ["x"], "window": 1, "grid": [7], "bandwidth": 5},
    )
    plain, instrumented = (two_step(frame, instrument=flag, **keys) for flag in (False, True))
    assert table_of(plain)[0, 1] == pytest.approx(2 * 2.7 / 3.7, abs=0.06)
    assert table_of(instrumented)[0, 1] == pytest.approx(2, abs=0.06)
    shown = instrumented.diagnostics.query("figure == 'instruments'")
    assert set(shown["series"]) == {"plain", "instrumented"}
    assert "nearer zero at 100 % of the times" in shown["caption"].iloc[0]
    x = frame.pivot(index="id", columns="t", values="x")[[6, 5]][
        frame.pivot(index="id", columns="t", values="y")[7].notna()
    ].dropna()
    square = x.corr().iloc[0, 1] ** 2
    assert instrumented.raw.query("time == 7")["strength"].iloc[0] == pytest.approx(
        (len(x) - 2) * square / (1 - square)
    )


def test_backward_deletion_finds_the_one_lag_that_matters():
    result = two_step(
        lagged_cohort(5, 400), varying="1 + x", lagged=["x"], lag=0, max_window=4, predict={"p": {"x": 1}}
    )
    found = parameters(result)
    assert result.curves["term"].unique().tolist() == ["Intercept", "x[lag1]", "p"]
    assert (found["lag"], found["window"], found["deleted[lag1]"]) == (1, 1, 0)
    assert min(found[f"deleted[lag{lag}]"] for lag in (0, 2, 3)) > 0.5
    assert table_of(result)[1, 2] == pytest.approx(3, abs=0.1)


def test_weak_instruments_are_flagged_and_do_not_wreck_the_smooth(reference_data):
    keys = {"method": "two_step", "response": "sbp", "varying": "1 + bmi", "lagged": ["bmi"], "window": 2, "bin": 1}
    result = fit(
        pd.read_csv(reference_data / "nghs.csv"),
        subject="id",
        time="age",
        instrument=True,
        bandwidth=3,
        bootstrap=0,
        **keys,
    )
    assert result.raw.query("term != 'Intercept'")["estimate"].abs().max() > 300
    assert result.curves.query("term != 'Intercept'")["estimate"].abs().max() < 15
    assert "The instruments are weak" in message(result, "weak_instruments")


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"instrument": True}, 'the columns that "lagged" lists'),
        ({"lagged": ["z"]}, 'lagged: "z" is not among the terms'),
        ({"lagged": ["x"], "varying": "g * x"}, "must be a term by itself"),
        ({"lagged": ["x"], "lag": 30, "window": 1, "bin": 1}, "no row has the lags 30 to 30"),
        ({"constant": "z"}, 'Put its terms under "varying"'),
        ({"bin": 1e-12}, "more than 2,000 bins"),
    ],
)
def test_refusals(keys, expected):
    with pytest.raises(StudyError, match=re.escape(expected)):
        two_step(**keys)
