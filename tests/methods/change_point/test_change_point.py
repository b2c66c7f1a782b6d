import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lvcm_steps import StudyError, fit
from lvcm_steps.methods.change_point.joint_problem import JointProblem
from lvcm_steps.numerics.likelihoods.optimum import jacobian
from tests.comparing import assert_allclose
from tests.samples import curve, fit_of, message, method_of, parameters, run, trial

KEYS = {"method": "change_point", "varying": None, "start": "s"}
FRAME = trial(1, 120)


def change_point(frame=FRAME, **keys):
    return run(frame, **KEYS | keys)


def estimates(result):
    return result.coefficients.set_index("term")


def test_the_terms_follow_each_kind_of_start():
    frame = pd.DataFrame(
        {"id": np.repeat(list("abcde"), 3), "t": [1.0, 2, 4] * 5, "s": np.repeat([2, np.nan, 9, -5, 1.5], 3)}
    )
    design = method_of(frame.assign(y=np.arange(15.0) ** 2), variant="naive", random="1", **KEYS).design
    found = pd.DataFrame(design.matrix[:, 2:], design.labels["subject"]).groupby(level=0).agg(list)
    assert found[0].tolist() == [[0, 1, 1], [0, 0, 0], [0, 0, 0], [1, 1, 1], [0, 1, 1]]
    assert found[1].tolist() == [[0, 0, 2], [0, 0, 0], [0, 0, 0], [0, 1, 3], [0, 0.5, 2.5]]


@pytest.mark.parametrize("variant", ["shared", "additive"])
def test_the_likelihood_and_the_effects_equal_numerical_integration(variant):
    frame = trial(2, 60)
    fit = fit_of(frame, variant=variant, random="1 + after", effect_depends_on_trend=True, **KEYS)
    problem, design, gamma = fit.problem, fit.problem.design, fit.estimates.parameters.start
    found = {parameter.name: parameter.value for parameter in fit.summary().parameters}
    covariance = [
        [found["var[Intercept]"], found["cov[Intercept,after]"]],
        [found["cov[Intercept,after]"], found["var[after]"]],
    ]
    standard = np.stack(np.meshgrid(*[np.linspace(-7, 7, 181)] * 2), axis=-1).reshape(-1, 2)
    effects, prior = standard @ np.linalg.cholesky(covariance).T, np.exp(-np.sum(standard**2, axis=1) / 2)
    beta = [fit.readout.loadings(term.name, np.zeros(1))[0] @ fit.coefficients for term in design.terms]
    if variant == "shared":
        mean_start = found["gamma[constant]"] + found["gamma[Intercept]"] * (beta[0] + effects[:, 0])
    else:
        columns = problem.start_model().columns(effects[:, :1] / problem.unit / problem.effect_sds)
        mean_start = problem.start_origin + problem.start_unit * (gamma[0] + columns @ gamma[1:-1])
    start, loglik, means = stats.norm(mean_start, np.sqrt(found["var[start]"])), 0, []
    for _, rows in frame.groupby("id"):
        time, s = rows["t"].to_numpy(), np.nan_to_num(rows["s"].iloc[0], nan=np.inf)
        after = time >= s
        fitted = beta[0] + beta[1] * time + after * (beta[2] + beta[3] * (time - np.clip(s, time[0], time[-1])))
        errors = rows["y"].to_numpy() - fitted - effects[:, :1] - effects[:, 1:] * after
        weights = prior / prior.sum() * np.exp(-np.sum(errors**2, axis=1) / found["var[residual]"] / 2)
        weights *= start.sf(time[-1]) if s > time[-1] else start.cdf(time[0]) if s < time[0] else start.pdf(s)
        loglik += np.log(weights.sum()) - len(time) / 2 * np.log(2 * np.pi * found["var[residual]"])
        means.append(weights @ effects / weights.sum())
    assert set(design.inputs["censored"]) == {-1, 0, 1}
    assert fit.summary().criteria.loglik == pytest.approx(loglik, abs=1e-6 if variant == "shared" else 1e-3)
    assert_allclose(fit.details().subject_effects["estimate"], np.ravel(means), atol=1e-3)


@pytest.mark.parametrize("variant", ["shared", "additive"])
@pytest.mark.parametrize("depends_on", ["1", "1 + time"])
def test_gradients_equal_finite_differences(variant, depends_on):
    method = method_of(trial(3, 40), variant=variant, start_depends_on=depends_on, effect_depends_on_trend=True, **KEYS)
    random, problem = np.random.default_rng(0), JointProblem(method.design, method.expansion, method.settings)
    model = problem.model(random.integers(0, 3, 40).astype(float))
    at = model.pack(problem.first_stage())
    at += random.normal(0, 0.1, len(at))
    assert_allclose(model(at)[1], jacobian(lambda point: np.array([model(point)[0]]), at)[0], atol=1e-4, rtol=1e-6)


@pytest.mark.parametrize("variant", ["shared", "additive"])
def test_modelling_the_start_recovers_the_effect_that_the_naive_fit_misses(variant):
    frame = trial(4, 1500, bent=variant == "additive")
    naive, joint = change_point(frame, variant="naive"), change_point(frame, variant=variant)
    for result, least, most in ((naive, 4, np.inf), (joint, 0, 2.5)):
        assert least < abs(estimates(result).at["after", "estimate"] + 3) / estimates(result).at["after", "se"] < most
    assert "self-selection" in message(naive, "self_selection")
    if variant == "shared":
        assert_allclose(
            parameters(joint)[["gamma[constant]", "gamma[Intercept]", "var[start]"]], [15, -0.6, 1], rtol=0.3
        )


def test_the_effect_may_depend_on_the_earlier_trend():
    result = change_point(trial(5, 1500, dependence=-0.4), effect_depends_on_trend=True, random="1 + after")
    row = result.parameters.set_index("name").loc["slope[after,Intercept]"]
    assert abs(row["value"] + 0.4) < 3 * row["se"] < 0.2


@pytest.mark.parametrize(
    "keys", [{}, {"size": 3, "varies_with_start": ["Intercept", "after"]}, {"basis": "bspline"}], ids=str
)
def test_varying_equals_a_mixed_model_on_the_subjects_with_an_observed_start(keys):
    observed = FRAME[FRAME["s"].between(0, 6)].assign(after=lambda rows: 1.0 * (rows["t"] >= rows["s"]))
    observed["since"] = observed["after"] * (observed["t"] - observed["s"])
    terms = {(): "s * t", ("size", "varies_with_start"): "(s + I(s**2)) * after", ("basis",): "bs(s, df=3) * t"}[
        tuple(keys)
    ]
    expected = run(
        observed,
        method="mixed",
        varying=None,
        constant=f"t + after + since + z + {terms}",
        random="1 + after",
        estimator="ml",
    )
    result = change_point(variant="varying", constant="z", random="1 + after", estimator="ml", grid=[0, 2], **keys)
    assert result.comparison["loglik"][0] == pytest.approx(expected.comparison["loglik"][0])
    assert f"left out {120 - observed['id'].nunique()} of 120 subjects" in message(result, "rows_dropped")
    found, starts = estimates(result)["estimate"], observed.groupby("id")["s"].first()
    at_start = (
        found["after"]
        + found.get("start:after", 0) * starts.mean()
        + found.get("start^2:after", 0) * (starts**2).mean()
    )
    assert_allclose(curve(result, "effect")["estimate"], [at_start, at_start + 2 * found["since"]])


def test_two_stages_hold_the_naive_variances_and_the_observed_starts_own():
    naive, staged, full = change_point(variant="naive"), change_point(estimator="two_stage"), change_point()
    held = [name for name in parameters(staged).index if name in parameters(naive)]
    assert len(held) == 7
    assert_allclose(parameters(staged)[held], parameters(naive)[held], rtol=2e-3, atol=1e-4)
    level = naive.subject_effects.query("term == 'Intercept'")["estimate"].to_numpy()
    start = FRAME.groupby("id")["s"].first().to_numpy()
    seen = (start >= 0) & (start <= 6)
    squares = np.polyfit(level[seen], start[seen], 1, full=True)[1][0]
    assert parameters(staged)["var[start]"] == pytest.approx(squares / (seen.sum() - 2), rel=1e-3)
    assert staged.comparison["loglik"][0] < full.comparison["loglik"][0]
    assert 'Prefer "estimator: ml"' in message(staged, "two_stage")


@pytest.mark.parametrize(
    ("frame", "keys", "expected"),
    [
        (FRAME.assign(s=FRAME["s"].mask(FRAME.index == 2, 0.5)), {}, '"s" changes within subject "1"'),
        (FRAME.assign(s=np.nan), {"variant": "naive"}, "for 0 subjects, too few"),
        (FRAME, {"estimator": "reml"}, 'are "ml" and "two_stage"'),
        (FRAME, {"variant": "naive", "start_depends_on": "1 + time"}, 'does not use "start_depends_on"'),
        (FRAME, {"start_depends_on": "after"}, 'cannot have the term "after"'),
        (FRAME, {"constant": "t"}, "collinear"),
    ],
)
def test_refusals(frame, keys, expected):
    with pytest.raises(StudyError, match=re.escape(expected)):
        change_point(frame, **keys)


def test_it_needs_a_time():
    with pytest.raises(StudyError, match="needs a time"):
        fit(FRAME, subject="id", response="y", **KEYS)
