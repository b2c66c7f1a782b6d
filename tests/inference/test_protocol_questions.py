"""A factor's curves together, adjusted means, and averages over time."""

import numpy as np
import pytest
from scipy import linalg
from scipy.special import expit

from lvcm_steps import StudyError
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, curve, number, p_values, run

FRAME = cohort(2, n=90, waves=6)
PLAIN = {"size": 4, "correlation": "independence", "inference": "sandwich"}
GRID = np.array([0.0, 2, 5])


def test_a_factor_is_tested_by_walds_statistic_for_all_its_curves():
    frame = FRAME.assign(b=1.0 * (FRAME["arm"] == "b"), c=1.0 * (FRAME["arm"] == "c"))
    twin = twins.gee(
        twins.spline_design(frame, dict.fromkeys(["Intercept", "b", "c"], 4)),
        frame["y"].to_numpy(),
        twins.groups(frame),
    )
    tests = run(FRAME, varying="1 + arm", **PLAIN).tests.query("term == 'arm'")
    expected = []
    for tested in ([4, 5, 6, 7, 8, 9, 10, 11], [5, 6, 7, 9, 10, 11]):
        expected.append(
            twin.beta[tested] @ linalg.solve(twin.covariance["sandwich"][tested][:, tested], twin.beta[tested])
        )
    assert tests["hypothesis"].tolist() == ["zero", "constant"]
    assert_allclose(tests["statistic"], expected)
    listed = run(FRAME, varying="1 + arm", tests={"both": ["arm[T.b]", "arm[T.c]"]}, **PLAIN)
    assert_allclose(listed.tests.query("term == 'both'")["statistic"], expected)


@pytest.mark.parametrize("method", ["penalized", "gee", "kernel", "mmrm", "two_step"])
def test_the_default_test_of_a_factor_tells_a_shift_from_a_change(method):
    def found(effect, **keys):
        return p_values(run(FRAME.assign(y=FRAME["y"] + effect), method=method, varying="1 + arm", **keys))["arm"]

    is_c = FRAME["arm"] == "c"
    assert found(0).min() > 0.05
    assert found(1.0 * is_c)["zero"] < 0.01 < 0.05 < found(1.0 * is_c)["constant"]
    assert found(0.5 * is_c * (FRAME["t"] - 2.5))["constant"] < 0.001


def test_the_default_test_of_a_factor_hardly_depends_on_its_reference():
    found = [p_values(run(FRAME, varying="1 + arm", method="mmrm", reference={"arm": level}))["arm"] for level in "ac"]
    assert_allclose(*found, rtol=0.1)


def test_an_adjusted_mean_counts_each_subject_once():
    result = run(FRAME, varying="1 + g + x", constant="arm + I(z**2)", predict={"p": {"g": 1}}, grid=GRID, **PLAIN)
    means = FRAME.assign(b=FRAME["arm"] == "b", c=FRAME["arm"] == "c", zz=FRAME["z"] ** 2)
    means = means.groupby("id")[["x", "b", "c", "zz"]].mean().mean()
    curves = [curve(result, term)["estimate"] for term in ("Intercept", "g", "x")]
    expected = [1, 1, means["x"]] @ np.array(curves) + result.coefficients["estimate"] @ means[1:].to_numpy()
    assert_allclose(curve(result, "p")["estimate"], expected)
    assert 'averaged over "x", "arm" and "z"' in result.comparison["inference"][0]


def test_under_a_link_the_means_are_averaged_and_not_the_covariates():
    keys = {"family": "binomial", "response": "event", "varying": "1 + g", "constant": "x + x:t", "offset": "z / 3"}
    result = run(FRAME, predict={"p": {"g": 1}}, grid=GRID, **keys, **PLAIN)
    sizes, x, offset = {"Intercept": 4, "g": 4}, FRAME["x"].to_numpy(), FRAME["z"].to_numpy() / 3
    columns = np.column_stack([twins.spline_design(FRAME, sizes), x, x * FRAME["t"]])
    twin = twins.gee(
        columns, FRAME["event"].to_numpy(), twins.groups(FRAME), family="binomial", link="logit", offset=offset
    )

    def mean(beta):
        level = twins.truncated_powers(GRID, FRAME["t"], 4) @ (beta[:4] + beta[4:8])
        chances = expit(level[:, None] + np.outer(beta[8] + beta[9] * GRID, x) + offset)
        return np.average(chances, axis=1, weights=twins.subject_weights(FRAME))

    slopes = np.array([mean(twin.beta + step) - mean(twin.beta - step) for step in 1e-6 * np.eye(10)]).T / 2e-6
    assert_allclose(curve(result, "p")["estimate"], mean(twin.beta), rtol=1e-6)
    assert_allclose(curve(result, "p")["se"], twins.standard_errors(slopes, twin.covariance["sandwich"]), rtol=1e-5)


def test_an_average_over_time_is_the_curves_integral():
    contrasts = {"all": "mean(g)", "some": "mean(g, 1, 3.5)", "gap": "mean(Intercept + g, 1, 3.5) - g(0)"}
    result = run(FRAME, varying="1 + g", contrasts=contrasts, **PLAIN)
    sizes = {"Intercept": 4, "g": 4}
    twin = twins.gee(twins.spline_design(FRAME, sizes), FRAME["y"].to_numpy(), twins.groups(FRAME))

    def averaged(first, last):
        # Two Gauss–Legendre points are exact for a cubic.
        times = (first + last) / 2 + (last - first) / 2 * np.array([-1, 1]) / np.sqrt(3)
        return twins.spline_loadings(FRAME, sizes, times).reshape(2, 2, 8).mean(axis=1)

    loadings = np.array([averaged(0, 5)[1], averaged(1, 3.5)[1], averaged(1, 3.5).sum(axis=0) - averaged(0, 0)[1]])
    assert_allclose(result.coefficients["estimate"], loadings @ twin.beta, rtol=1e-7)
    assert_allclose(result.coefficients["se"], twins.standard_errors(loadings, twin.covariance["sandwich"]), rtol=1e-7)


@pytest.mark.parametrize("keys", [PLAIN, {"method": "kernel", "bandwidth": 4}], ids=["gee", "kernel"])
def test_an_average_leaves_out_the_times_that_are_not_supported_and_says_so(keys):
    frame = cohort(3, n=120).query("t < 6 or g == 0 or id < 5")
    result = run(frame, varying="1 + g", contrasts={"all": "mean(g)", "late": "mean(g, 5, 9)"}, grid=401, **keys)
    effect = curve(result, "g").query("supported")
    assert 6 < effect["time"].max() < 8
    assert number(result, "all")["estimate"] == pytest.approx(effect["estimate"].mean(), abs=0.01)
    said = " ".join(result.warnings["message"])
    assert '"all" leaves out the times' in said
    assert '"late" averages over times where too few subjects' in said


def test_a_factor_with_one_term_goes_by_its_own_name_and_a_column_may_be_called_mean():
    frame = FRAME.assign(g=FRAME["g"].map({0: "off", 1: "on"}), mean=FRAME["x"])
    contrasts = {"short": "g(2)", "long": "g[T.on](2)", "column": "mean(2)"}
    result = run(frame, varying="1 + g + mean", contrasts=contrasts, grid=[2], **PLAIN)
    assert_allclose(result.coefficients["estimate"], result.curves["estimate"][[1, 1, 2]])


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"contrasts": {"c": "mean(g, 3, 1)"}}, "from an earlier time"),
        ({"contrasts": {"c": "mean(g, 1, 9)"}}, "outside the data's range"),
        ({"contrasts": {"c": "mean(g, 1)"}}, "not a linear combination"),
        ({"constant": "z", "tests": {"both": ["g", "z"]}}, "both curves and single numbers"),
        ({"method": "transformation", "predict": {"p": {"g": 1}}}, 'needs a value for "x"'),
        ({"method": "two_step", "lagged": "x", "window": 1, "predict": {"p": {"g": 1}}}, '"x" is lagged'),
        ({"offset": "z + w", "predict": {"p": {"z": 1}}}, 'the offset needs a value for "w"'),
        (
            {"method": "kernel", "degree": 0, "inference": "asymptotic", "contrasts": {"c": "mean(g)"}},
            "two times covary",
        ),
    ],
)
def test_refusals(keys, said):
    with pytest.raises(StudyError, match=said):
        run(FRAME, **keys)
