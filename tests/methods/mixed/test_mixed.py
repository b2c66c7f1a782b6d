import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from lvcm_steps import StudyError
from lvcm_steps.numerics.likelihoods.linear_model import SerialErrors
from lvcm_steps.numerics.likelihoods.optimum import jacobian
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, message, method_of, parameters, run

RANDOM = np.random.default_rng(0)
FRAME = cohort(1, n=40, rows=(4, 8)).sort_values(["id", "t"], ignore_index=True)
FRAME["y"] += (
    RANDOM.normal(0, 2, 41)[FRAME["id"]]
    + RANDOM.normal(0, 0.5, 41)[FRAME["id"]] * FRAME["t"]
    + np.sin(FRAME["t"] + RANDOM.uniform(0, 7, 41)[FRAME["id"]])
)
FIXED, EFFECTS = twins.columns_of(FRAME, "t", "x"), twins.columns_of(FRAME, "t")
SAME = FRAME["id"].to_numpy() == FRAME[["id"]].to_numpy()
KEYS = {"method": "mixed", "varying": None, "constant": "t + x", "random": "1 + t", "inference": "model"}
SERIAL = [{}, {"serial": "exponential", "nugget": False}, {"serial": "gaussian"}]


def covariance_of(found, keys):
    effects = np.array(
        [[found["var[Intercept]"], found["cov[Intercept,t]"]], [found["cov[Intercept,t]"], found["var[t]"]]]
    )
    errors = found["var[residual]"] * np.eye(len(FRAME))
    if "serial" in keys:
        gaps, nugget = (
            np.abs(FRAME["t"].to_numpy() - FRAME[["t"]].to_numpy()) / found["range"],
            found.get("var[nugget]", 0),
        )
        errors = (found["var[residual]"] - nugget) * np.exp(
            -(gaps ** (1 + (keys["serial"] == "gaussian")))
        ) + nugget * np.eye(len(FRAME))
    return effects, SAME * (EFFECTS @ effects @ EFFECTS.T + errors)


def dense(covariance, restricted):
    inverse = np.linalg.inv(covariance)
    information = FIXED.T @ inverse @ FIXED
    beta = np.linalg.solve(information, FIXED.T @ inverse @ FRAME["y"])
    errors = (FRAME["y"] - FIXED @ beta).to_numpy()
    deviance = np.linalg.slogdet(2 * np.pi * covariance)[1] + errors @ inverse @ errors
    return (
        -(deviance + restricted * np.linalg.slogdet(information / (2 * np.pi))[1]) / 2,
        beta,
        np.linalg.inv(information),
        inverse @ errors,
    )


@pytest.mark.parametrize("estimator", ["ml", "reml"])
@pytest.mark.parametrize("keys", SERIAL, ids=str)
def test_the_fit_is_the_maximum_of_the_dense_likelihood_with_its_curvature(keys, estimator):
    result = run(FRAME, estimator=estimator, **KEYS, **keys)
    found, errors = parameters(result).drop("var[serial]", errors="ignore"), result.parameters.set_index("name")["se"]
    effects, covariance = covariance_of(found, keys)
    loglik, beta, spread, solved = dense(covariance, estimator == "reml")
    assert result.comparison[["loglik", "verdict"]].values.tolist() == [[pytest.approx(loglik), "converged"]]
    assert_allclose(
        result.coefficients[["estimate", "se"]], np.column_stack([beta, np.sqrt(np.diag(spread))]), rtol=1e-7
    )
    predicted = [effects @ EFFECTS[subject_rows].T @ solved[subject_rows] for subject_rows in twins.groups(FRAME)]
    assert_allclose(result.subject_effects["estimate"], np.ravel(predicted), atol=1e-8)

    def loglik_after(steps):
        return dense(covariance_of(found + steps * errors[found.index], keys)[1], estimator == "reml")[0]

    steps = 0.004 * np.eye(len(found))
    assert max(abs(loglik_after(step) - loglik_after(-step)) for step in steps) < 1e-5
    if estimator == "reml":
        curvature = np.array(
            [
                [
                    loglik_after(a + b)
                    - loglik_after(a)
                    - loglik_after(b)
                    + loglik_after(-a - b)
                    - loglik_after(-a)
                    - loglik_after(-b)
                    + 2 * loglik
                    for a in steps
                ]
                for b in steps
            ]
        )
        assert_allclose(np.diag(np.linalg.inv(-curvature / 2 / 0.004**2)), 1, rtol=0.03)


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("keys", SERIAL, ids=str)
def test_gradients_equal_finite_differences(keys, restricted):
    method = method_of(FRAME, **KEYS, **keys)
    problem = replace(method.problem(), restricted=restricted)
    model = problem.model(method.design.matrix, RANDOM.integers(0, 3, 40).astype(float))
    at = model.starts()[0] + RANDOM.normal(0, 0.2, len(model.starts()[0]))
    assert_allclose(model(at)[1], jacobian(lambda point: np.array([model(point)[0]]), at)[0], atol=1e-5)


def test_the_jackknife_equals_explicit_refits_at_the_fitted_covariance():
    result = run(FRAME, **KEYS | {"inference": "auto"})
    covariance = covariance_of(parameters(result), {})[1]
    twin = twins.gee(
        FIXED,
        FRAME["y"].to_numpy(),
        twins.groups(FRAME),
        twins.known(lambda subject_rows: covariance[np.ix_(subject_rows, subject_rows)]),
    )
    assert_allclose(result.coefficients["se"], np.sqrt(np.diag(twin.covariance["jackknife"])), rtol=1e-6)


def test_wald_tests_of_a_factor_and_of_listed_terms():
    result = run(FRAME, tests={"slopes": ["t", "x"]}, **KEYS)
    _, beta, spread, _ = dense(covariance_of(parameters(result), {})[1], True)
    statistic = beta[1:] @ np.linalg.solve(spread[1:, 1:], beta[1:])
    assert result.tests[["term", "statistic", "p_value"]].values.tolist() == [
        ["slopes", pytest.approx(statistic), pytest.approx(stats.chi2.sf(statistic, 2))]
    ]
    assert run(FRAME, **KEYS | {"constant": "arm"}).tests[["term", "df"]].values.tolist() == [["arm", 2]]


def test_sizes_are_compared_by_maximum_likelihood():
    keys = {"method": "mixed", "varying": "1", "random": "1 + t"}
    scores = run(FRAME, max_size=6, select="aic", **keys).selection["score"]
    assert_allclose(
        scores, [run(FRAME, size=size, estimator="ml", **keys).comparison["aic"][0] for size in (4, 5, 6)], atol=1e-3
    )


def test_a_variance_at_zero_is_a_flagged_result():
    frame = FRAME.assign(y=FRAME["y"] - FRAME.groupby("id")["y"].transform("mean"))
    result = run(frame, **KEYS | {"random": "1", "bootstrap": 10})
    assert result.comparison[["status", "verdict"]].values.tolist() == [["ok", "boundary"]]
    assert "var[Intercept] is 0" in message(result, "boundary")
    assert_allclose(result.coefficients["estimate"], linalg.lstsq(FIXED, frame["y"])[0], atol=1e-6)
    assert result.parameters["se"].isna().all()


@pytest.mark.failing_fit
def test_effects_that_fit_exactly_fail():
    frame = FRAME.assign(y=RANDOM.normal(size=41)[FRAME["id"]])
    with pytest.warns(UserWarning, match="The model failed"):
        assert run(frame, **KEYS | {"random": "1"}).comparison["verdict"][0] == "failed"


@pytest.mark.parametrize(
    ("frame", "keys", "expected"),
    [
        (FRAME, {"random": "1 + g"}, 'cannot identify "cov[Intercept,g]" and "var[g]"'),
        (FRAME.drop_duplicates("id"), {"random": "1"}, 'cannot identify "var[Intercept]" and "var[residual]"'),
        (cohort(2, waves=2), {}, '"var[t]" and "var[residual]"'),
        (FRAME, {"random": "1 + tt"}, 'no column "tt", which "random" names'),
        (FRAME, {"random": "0"}, '"random" has no terms'),
        (FRAME, {"nugget": True}, 'beside a "serial" correlation'),
        (FRAME.assign(t=FRAME["t"].round()), {"serial": "exponential", "nugget": False}, "has two rows at time"),
    ],
)
def test_refusals(frame, keys, expected):
    with pytest.raises(StudyError, match=re.escape(expected)):
        run(frame, **KEYS | keys)


def test_sizes_under_a_serial_correlation_cost_one_search_for_the_covariance(monkeypatch):
    calls, profiled = [], SerialErrors.profiled
    monkeypatch.setattr(SerialErrors, "profiled", lambda *given: calls.append(1) or profiled(*given))
    keys = {"method": "mixed", "varying": "1 + g", "serial": "exponential"}
    run(cohort(0, n=30, waves=20), size=5, **keys)
    one_fit = len(calls)
    assert len(run(cohort(0, n=30, waves=20), **keys).selection) > 30
    assert len(calls) - one_fit < 3 * one_fit
