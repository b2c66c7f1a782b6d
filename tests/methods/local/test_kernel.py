import json

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from lvcm_steps import StudyError, fit
from lvcm_steps.numerics.smoothing import local_polynomial
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, curve, message, method_of, parameters, run, table_of

FRAME = cohort(1, n=30, rows=(3, 7))
GRID = np.array([0.7, 4.321, 9.2])


def kernel(frame=FRAME, **keys):
    return run(frame, **{"method": "kernel", "grid": GRID, **keys})


def twin(frame, times, bandwidths, **keys):
    """Term l from the whole fit at its own bandwidth."""
    keys = {"weights": twins.subject_weights(frame)} | keys
    data = frame["t"].to_numpy(), twins.columns_of(frame, "g", "x"), frame["y"].to_numpy()
    return np.array(
        [[twins.local_fit(at, *data, h, **keys)[term] for term, h in enumerate(bandwidths)] for at in times]
    )


@pytest.mark.parametrize("name", twins.KERNELS)
@pytest.mark.parametrize(("degree", "derivative"), [(0, 0), (1, 1), (2, 0), (3, 2)])
def test_estimates_equal_weighted_least_squares(name, degree, derivative):
    keys = {"kernel": name, "degree": degree, "derivative": derivative}
    result = kernel(bandwidth={"Intercept": 3, "g": 4, "x": 5}, weighting="measurement", **keys)
    assert_allclose(table_of(result), twin(FRAME, GRID, (3, 4, 5), weights=1, **keys), atol=1e-8)
    assert set(result.curves["kind"]) == {"derivative" if derivative else "term"}


@pytest.mark.parametrize("name", ["epanechnikov", "gaussian"])
def test_cross_validation_and_the_jackknife_equal_explicit_refits(name):
    bandwidths, whole = (3, 4, 3), twin(FRAME, GRID, (3, 4, 3), kernel=name)
    result = kernel(bandwidth=dict(zip(("Intercept", "g", "x"), bandwidths, strict=True)), kernel=name)
    errors, deviations = [], []
    for _, subject_rows in FRAME.groupby("id"):
        others = twin(FRAME.drop(subject_rows.index), [*GRID, *subject_rows["t"]], bandwidths, kernel=name)
        errors.append(
            np.mean((subject_rows["y"] - np.sum(twins.columns_of(subject_rows, "g", "x") * others[3:], axis=1)) ** 2)
        )
        deviations.append(whole - others[:3])
    assert result.comparison["cv"][0] == pytest.approx(np.mean(errors), rel=1e-9)
    assert_allclose(table_of(result, "se"), np.linalg.norm(deviations, axis=0), rtol=1e-7)


def test_long_subjects_are_left_out_exactly_too():
    frame = cohort(2, n=4, rows=(210, 230))
    time, y = frame["t"].to_numpy(), frame["y"].to_numpy()
    weights = twins.KERNELS["epanechnikov"](time - time[:, None]) * twins.subject_weights(frame)
    weights *= frame["id"].to_numpy() != frame[["id"]].to_numpy()
    expected = np.average((y - weights @ y / weights.sum(axis=1)) ** 2, weights=twins.subject_weights(frame))
    assert kernel(frame, varying="1", degree=0, bandwidth=1).comparison["cv"][0] == pytest.approx(expected, rel=1e-10)


def test_the_sandwich_equals_its_formula():
    u = (FRAME["t"].to_numpy() - GRID[1]) / 3
    design, weights = (
        np.hstack([twins.columns_of(FRAME, "g", "x") * u[:, None] ** k for k in (0, 1)]),
        twins.KERNELS["epanechnikov"](u),
    )
    rows = np.linalg.solve(design.T @ (weights[:, None] * design), design.T * weights).T
    scores = (
        pd.DataFrame(rows * (FRAME["y"] - design @ (rows.T @ FRAME["y"])).to_numpy()[:, None])
        .groupby(FRAME["id"])
        .sum()
    )
    result = kernel(bandwidth=3, weighting="measurement", inference="sandwich")
    assert_allclose(table_of(result, "se")[1], np.linalg.norm(scores, axis=0)[:3], rtol=1e-5)


def test_the_best_candidate_is_chosen_and_intervals_come_from_one_degree_higher():
    frame = cohort(3, n=120).assign(y=lambda rows: rows["y"] + np.sin(1.5 * rows["t"]))
    result = kernel(frame, varying="1")
    table, chosen = result.selection, parameters(result)["bandwidth[Intercept]"]
    assert json.loads(table.loc[table["score"].idxmin(), "candidate"]) == {"Intercept": chosen}
    assert table["score"].min() == pytest.approx(result.comparison["cv"][0])
    higher = kernel(frame, varying="1", bandwidth=0.85 * chosen, degree=2)
    assert_allclose(result.curves[["interval_center", "se"]], higher.curves[["estimate", "se"]])


def test_the_smallest_bandwidth_is_flagged_and_the_largest_is_a_result():
    frame = cohort(4, n=150)
    assert "the smallest" in message(kernel(frame.assign(y=np.sin(9 * frame["t"])), varying="1"), "bandwidth_at_edge")
    zigzag = pd.DataFrame({"id": np.repeat(np.arange(40), 3), "t": np.arange(120) / 12}).assign(
        y=lambda rows: rows["id"] % 2
    )
    assert "bandwidth_at_edge" not in kernel(zigzag, varying="1").warnings["code"].tolist()


def test_an_empty_or_singular_window_gives_nulls():
    frame = cohort(5, n=150)
    frame = frame[~frame["t"].between(2, 5) & ((frame["g"] == 0) | (frame["t"] < 7))]
    result = kernel(frame, bandwidth=1, grid=[1, 3.5, 6, 9], bootstrap=20)
    for column in ("estimate", "lower", "band_upper", "boot_se"):
        assert np.isnan(table_of(result, column)).tolist() == [[empty] * 3 for empty in (False, True, False, True)]
    assert table_of(result, "supported")[:, 0].tolist() == [True, False, True, False]
    assert "has no estimate from" in message(result, "no_estimate")


@pytest.mark.parametrize("waves", [2, 3, 4, 6])
@pytest.mark.parametrize("method", ["kernel", "componentwise", "penalized", "two_step", "mixed"])
def test_few_waves_work_by_default(method, waves):
    result = run(cohort(6, n=80, waves=waves), method=method, varying="1 + g", grid=9)
    assert result.curves[["estimate", "band_lower"]].notna().all(axis=None)


def test_contrasts_are_exact_between_the_nodes():
    result = kernel(bandwidth=3, contrasts={"change": "g(8.123) - g(1.234)"})
    assert result.coefficients["estimate"][0] == pytest.approx(np.diff(twin(FRAME, [1.234, 8.123], (3, 3, 3))[:, 1])[0])


@pytest.mark.parametrize("correlation", [{"correlation": "independence"}, {"correlation": "exchangeable", "rho": 0.4}])
def test_the_partially_linear_fit_is_where_backfitting_ends(correlation):
    frame = FRAME.sort_values(["id", "t"])
    time, y, weights, varying = (
        frame["t"].to_numpy(),
        frame["y"].to_numpy(),
        twins.subject_weights(frame),
        twins.columns_of(frame, "g"),
    )
    constant = frame[["x", "z"]].to_numpy()
    constant = constant - np.average(constant, axis=0, weights=weights)
    smoother = np.array(
        [
            row @ twins.local_fit(at, time, varying, np.eye(len(y)), 3, 1, weights)
            for at, row in zip(time, varying, strict=True)
        ]
    )
    rho = correlation.get("rho", 0)
    left = constant.T @ np.linalg.inv(
        linalg.block_diag(*(rho + (1 - rho) * np.eye(size) for size in frame.groupby("id").size()))
    )
    gamma = np.zeros(2)
    for _ in range(200):
        gamma = np.linalg.solve(left @ constant, left @ (y - smoother @ (y - constant @ gamma)))
    result = kernel(varying="1 + g", constant="x + z", bandwidth=3, **correlation)
    assert_allclose(result.coefficients["estimate"], gamma, atol=1e-9)
    rest = y - frame[["x", "z"]].to_numpy() @ gamma
    assert_allclose(
        table_of(result), [twins.local_fit(at, time, varying, rest, 3, 1, weights) for at in GRID], atol=1e-8
    )


def test_the_partially_linear_jackknife_equals_explicit_refits():
    frame, keys = (
        cohort(7, n=12, rows=(6, 9)),
        {"varying": "1", "constant": "x", "bandwidth": 4, "correlation": "independence"},
    )
    whole, keys = kernel(frame, **keys), keys | {"inference": "bootstrap", "bootstrap": 50}
    others = [kernel(frame[frame["id"] != label], **keys).coefficients["estimate"][0] for label in frame["id"].unique()]
    assert whole.coefficients["se"][0] == pytest.approx(np.linalg.norm(whole.coefficients["estimate"][0] - others))


@pytest.mark.parametrize("conservative", [False, True])
def test_the_asymptotic_interval_equals_the_papers_plug_in_formulas(conservative):
    frame, at, h = cohort(8, n=80), 4.321, 1.5
    time, y, columns, n_rows = (
        frame["t"].to_numpy(),
        frame["y"].to_numpy(),
        twins.columns_of(frame, "g", "x"),
        len(frame),
    )
    errors = y - [
        row @ twins.local_fit(row_time, time, columns, y, h, 0) for row_time, row in zip(time, columns, strict=True)
    ]
    k = twins.KERNELS["epanechnikov"]((time - at) / h)
    pairs = np.outer(k, k) * (frame["id"].to_numpy() == frame[["id"]].to_numpy()) * (1 - np.eye(n_rows))
    density, variance, moment = (
        k.sum() / (n_rows * h),
        k @ errors**2 / k.sum(),
        columns.T @ (k[:, None] * columns) / k.sum(),
    )
    covariance = variance if conservative else errors @ pairs @ errors / pairs.sum()
    theta_h0 = np.sum(frame.groupby("id").size() ** 2) * h / n_rows
    d_star = np.linalg.inv(moment) * (variance * 0.6 / density + theta_h0 * covariance)
    result = kernel(
        frame, degree=0, bandwidth=h, weighting="measurement", inference="asymptotic", conservative=conservative
    )
    se = np.sqrt(np.diag(d_star) / (n_rows * h))
    assert_allclose(table_of(result, "se")[1], se, rtol=1e-8)
    assert_allclose(
        (table_of(result, "band_upper") - table_of(result, "interval_center"))[1], stats.norm.isf(0.025 / 3) * se
    )
    assert result.tests.empty


def test_the_plug_in_bias_is_exact_for_a_quadratic():
    frame = cohort(9, n=60).assign(y=lambda rows: rows["t"] ** 2 + rows["x"] * rows["t"])
    result = kernel(frame, varying="1 + x", degree=0, bandwidth=2, inference="asymptotic")
    assert_allclose(table_of(result, "interval_center"), np.column_stack([GRID**2, GRID]), atol=1e-7)
    assert np.abs(table_of(result) - np.column_stack([GRID**2, GRID])).max() > 0.5


def test_the_mean_curves_score_on_nghs(reference_data):
    frame = pd.read_csv(reference_data / "nghs.csv")
    keys = {"method": "kernel", "response": "sbp", "varying": "1", "bandwidth": 1, "bootstrap": 0}
    assert fit(frame, subject="id", time="age", **keys).comparison["cv"][0] == pytest.approx(79.8251893, abs=1e-7)


def test_a_changing_covariate_is_centred_on_its_smoothed_mean():
    frame = cohort(10, n=200).assign(x=lambda rows: rows["x"] + rows["t"], y=lambda rows: rows["y"] + rows["x"])
    intercept = curve(kernel(frame, varying="1 + x", center=["x"], bandwidth=2, grid=[5]), "Intercept")["estimate"][0]
    assert intercept == pytest.approx(frame.loc[frame["t"].between(4, 6), "y"].mean(), abs=0.25)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"derivative": 2}, 'needs a local polynomial with a "degree"'),
        ({"bandwidth": {"gg": 1}}, 'bandwidth: "gg" is not a varying term. Did you mean "g"?'),
        ({"bandwidth": 0}, "greater than 0"),
        ({"inference": "asymptotic"}, 'is for kernel fits with "degree: 0"'),
        ({"inference": "asymptotic", "degree": 0, "contrasts": {"c": "g(1) - g(2)"}}, "how two times covary"),
        ({"correlation": "ar1"}, 'for its "constant" terms alone'),
        ({"constant": "t"}, "collinear"),
        ({"method": "componentwise"}, '"x" changes within subject'),
        ({"method": "componentwise", "varying": "1 + g", "constant": "z"}, 'does not use the key "constant"'),
        ({"method": "componentwise", "varying": "1 + g", "penalty": 1}, '"smoother: kernel" does not use "penalty"'),
    ],
)
def test_refusals(keys, expected):
    with pytest.raises(StudyError) as caught:
        kernel(**keys)
    assert expected in str(caught.value)


def test_rounding_very_many_times_leaves_the_constant_terms_as_they_were(monkeypatch):
    method = method_of(
        cohort(0, n=1000), method="kernel", varying="1 + g", constant="x", bandwidth=1.5, correlation="independence"
    )
    tuning = method.select().tuning
    rounded = method.fit(tuning).coefficients[-1]
    monkeypatch.setattr(local_polynomial, "_MOST_ROW_TIMES", 10**6)
    assert 0 < abs(method.fit(tuning).coefficients[-1] - rounded) < 1e-5


def test_a_chosen_bandwidth_widens_only_where_the_data_are_thin():
    frame = cohort(0, n=300).query("t < 4 or t > 8").assign(y=lambda rows: rows["y"] + 3 * np.sin(4 * rows["t"]))
    result = kernel(frame, varying="1", grid=[2, 4.3, 6])
    bandwidth, time, ones = parameters(result)["bandwidth[Intercept]"], frame["t"].to_numpy(), np.ones((len(frame), 1))

    def steps_to(at, estimate):
        fits = [
            twins.local_fit(
                at, time, ones, frame["y"].to_numpy(), bandwidth * 1.4**step, 1, twins.subject_weights(frame)
            )
            for step in range(12)
        ]
        return np.flatnonzero(np.isclose(np.ravel(fits), estimate))[0]

    steps = [steps_to(*row) for row in result.curves[["time", "estimate"]].to_numpy()]
    assert steps[0] == 0 < min(steps[1:])
