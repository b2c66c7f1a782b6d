import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special, stats

from lvcm_steps import StudyError, fit
from lvcm_steps.numerics.likelihoods.proportion_functions import functions_of
from tests.comparing import assert_allclose
from tests.samples import ROOT, message, parameters

TRIALS = pd.read_csv(ROOT / "data" / "decontamination_trials.csv")
META = {"response": "infected", "trials": "total", "constant": "0 + C(trial) + treated", "random": "0 + treated"}


def proportions(frame, **keys):
    return fit(
        frame, **{"subject": "trial", "method": "proportions", "bootstrap": 0, "inference": "model", **META, **keys}
    )


def tables(seed, n, arms=3, spread=0.5):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"trial": np.repeat(np.arange(n), arms), "treated": np.tile(np.arange(arms) / (arms - 1), n)})
    level, effect, region = random.normal(0, [0.6, spread, 1], (n, 3))[frame["trial"]].T
    frame = frame.assign(
        total=random.integers(60, 400, len(frame)),
        region=region,
        predictor=level + frame["treated"] * (effect - 1 + 0.4 * region),
    )
    return frame.assign(infected=random.binomial(frame["total"], special.expit(frame["predictor"])))


def dense_igls(fixed, response, parts, known, restricted):
    """The paper's algorithm, with V ⊗ V formed in full."""
    variances, left = np.full(len(parts), 0.3), linalg.null_space(fixed.T).T if restricted else np.eye(len(fixed))
    design = np.column_stack([(left @ part @ left.T).ravel() for part in parts])
    for _ in range(60):
        covariance = known + np.tensordot(variances, parts, 1)
        information = fixed.T @ np.linalg.solve(covariance, fixed)
        beta = np.linalg.solve(information, fixed.T @ np.linalg.solve(covariance, response))
        errors, inverse = left @ (response - fixed @ beta), np.linalg.inv(left @ covariance @ left.T)
        weighted = design.T @ np.kron(inverse, inverse)
        variances = np.linalg.solve(
            weighted @ design, weighted @ (np.outer(errors, errors) - left @ known @ left.T).ravel()
        )
    return (
        beta,
        np.sqrt(np.diag(np.linalg.inv(information))),
        variances,
        np.sqrt(np.diag(2 * np.linalg.inv(weighted @ design))),
    )


@pytest.mark.parametrize("level1", ["delta", "inverse_n"])
@pytest.mark.parametrize("estimator", ["igls", "rigls"])
@pytest.mark.parametrize("absorbed", [False, True])
def test_the_blockwise_fit_equals_the_papers_dense_algorithm(level1, estimator, absorbed):
    frame = tables(1, 7, arms=5, spread=2).drop(index=1)
    frame["infected"] = frame["infected"].clip(1, frame["total"] - 1)
    share, treated = (frame["infected"] / frame["total"]).to_numpy(), frame["treated"].to_numpy()
    same, ones = frame["trial"].to_numpy() == frame[["trial"]].to_numpy(), np.ones(len(frame))
    parts = [np.outer(ones, ones), np.add.outer(treated, treated)] * (not absorbed) + [np.outer(treated, treated)]
    parts = [same * part for part in parts] + [np.diag(1 / frame["total"])] * (level1 == "inverse_n")
    known = np.diag(1 / (frame["total"] * share * (1 - share))) * (level1 == "delta")
    fixed = np.column_stack(
        [pd.get_dummies(frame["trial"]) if absorbed else ones, treated, treated * frame["region"]]
    ).astype(float)
    beta, se, variances, variance_se = dense_igls(
        fixed, special.logit(share), np.array(parts), known, estimator == "rigls"
    )
    terms = {"constant": "C(trial) + " * absorbed + "treated + treated:region", "random": "0 + " * absorbed + "treated"}
    result = proportions(frame, level1=level1, estimator=estimator, **terms)
    found = pd.concat([result.subject_effects.query("kind == 'fixed'"), result.coefficients])
    assert_allclose(found[["estimate", "se"]], np.column_stack([beta, se]), atol=1e-5)
    assert_allclose(result.parameters[["value", "se"]], np.column_stack([variances, variance_se]), rtol=1e-4)
    covariance = known + np.tensordot(variances, parts, 1)
    loglik = stats.multivariate_normal.logpdf(special.logit(share), fixed @ beta, covariance)
    if estimator == "rigls":
        information = fixed.T @ np.linalg.solve(covariance, fixed)
        loglik += (len(beta) * np.log(2 * np.pi) - np.linalg.slogdet(information)[1]) / 2
    assert result.comparison["loglik"].item() == pytest.approx(loglik, abs=1e-6)


@pytest.mark.parametrize("link", ["logit", "log", "probit", "identity", "generalized_logit", "cumulative_logit"])
def test_the_delta_method_equals_the_covariance_of_many_tables(link):
    chances = [0.2, 0.5, 0.3] if "_" in link else [0.7, 0.3]
    drawn = np.random.default_rng(0).multinomial(5000, chances, 40_000)
    values, covariance = functions_of(5000 * np.array([chances]), link)
    assert_allclose(np.atleast_2d(np.cov(functions_of(drawn, link)[0].T)), covariance[0], rtol=0.05)
    expected = {"logit": special.logit([0.3]), "log": np.log([0.3]), "probit": special.ndtri([0.3]), "identity": [0.3]}
    expected |= {"generalized_logit": np.log([2.5, 1.5]), "cumulative_logit": special.logit([0.8, 0.3])}
    assert_allclose(values[0], expected[link])


@pytest.mark.parametrize("link", ["generalized_logit", "cumulative_logit"])
def test_more_categories_recover_the_truth(link):
    frame = tables(2, 150)
    predictor = frame[["predictor"]].to_numpy()
    if link == "cumulative_logit":
        chances, truth = (
            -np.diff(special.expit(predictor + np.array([np.inf, 1.2, -0.3, -np.inf]))),
            {"Intercept[>none]": 1.2, "Intercept[>mild]": -0.3, "treated": -1},
        )
    else:
        chances, truth = (
            special.softmax(predictor * [0, 1, 0] + [0, 0, 0.5], axis=1),
            {"treated[mild]": -1, "treated[severe]": 0, "Intercept[severe]": 0.5},
        )
    frame[["none", "mild", "severe"]] = np.random.default_rng(0).multinomial(5 * frame["total"], chances)
    result = proportions(
        frame,
        response=["none", "mild", "severe"],
        trials=None,
        link=link,
        constant="treated * region",
        random="treated",
    )
    found = result.coefficients.set_index("term").loc[list(truth)]
    assert (np.abs(found["estimate"] - list(truth.values())) < 3 * found["se"]).all()
    assert parameters(result)["var[treated]" if "treated" in truth else "var[treated[mild]]"] == pytest.approx(
        0.25, abs=0.08
    )


def test_a_covariance_on_its_boundary_is_the_constrained_maximum():
    frame = tables(0, 12, spread=0)
    result = proportions(frame, constant="treated + treated:region", random="treated")
    share, effects = frame["infected"] / frame["total"], np.column_stack([np.ones(len(frame)), frame["treated"]])
    contrasts = linalg.null_space(np.column_stack([effects, frame["treated"] * frame["region"]]).T)

    def deviance(entries):
        factor = np.array([[entries[0], 0], entries[1:]])
        covariance = (frame["trial"].to_numpy() == frame[["trial"]].to_numpy()) * (
            effects @ factor @ factor.T @ effects.T
        )
        reduced = contrasts.T @ (covariance + np.diag(1 / (frame["total"] * share * (1 - share)))) @ contrasts
        return np.linalg.slogdet(reduced)[1] + special.logit(share) @ contrasts @ np.linalg.solve(
            reduced, contrasts.T @ special.logit(share)
        )

    a, b, c = optimize.minimize(deviance, [0.5, 0, 0.5], tol=1e-9).x
    assert result.comparison["verdict"][0] == "boundary"
    assert_allclose(parameters(result), [a * a, a * b, b * b + c * c], atol=1e-5)


def test_the_published_fit_is_reproduced_and_flagged():
    result = proportions(TRIALS, level1="inverse_n", estimator="igls")
    assert (result.coefficients["estimate"][0], *parameters(result)) == pytest.approx((-1.637, 1.08, 0), abs=0.005)
    assert "treats every group's proportions as exact" in message(result, "level1_at_zero")
    assert 'trial "15" and "21"' in message(result, "empty_cells")


def test_the_forest_plot_has_each_trials_log_odds_ratio():
    result = proportions(TRIALS)
    shown = result.diagnostics.set_index("label")
    assert_allclose(shown.loc[["1", "15", "21"], "x"], [-1.59, -2.27, -3.62], atol=0.005)
    assert_allclose(((shown["upper"] - shown["x"]) / 1.96)[["1", "15", "21"]] ** 2, [0.24, 2.27, 2.20], atol=0.005)
    assert shown.at["all groups", "upper"] == pytest.approx(result.coefficients["upper"][0])


def test_five_thousand_groups_each_have_a_fixed_level():
    result = proportions(tables(3, 5000, arms=2))
    assert len(result.subject_effects.query("kind == 'fixed'")) == 5000
    assert (result.coefficients["estimate"][0], parameters(result)["var[treated]"]) == pytest.approx(
        (-1, 0.41), abs=0.04
    )


@pytest.mark.parametrize(
    ("frame", "keys", "expected"),
    [
        (
            TRIALS.assign(total=TRIALS["total"].mask(TRIALS.index == 3, 5)),
            {},
            'row 3: "infected" is 24, which is more than "total"',
        ),
        (TRIALS.assign(infected=TRIALS["infected"] / 2), {}, "which is not a count"),
        (TRIALS, {"random": "treated"}, 'cannot identify "var[Intercept]"'),
        (
            TRIALS.assign(year=TRIALS["trial"] % 5),
            {"constant": "C(trial) + treated + year"},
            '"year" does not vary within groups',
        ),
        (TRIALS, {"trials": None}, 'give "response" and "trials"'),
        (TRIALS, {"predict": {"p": {"treated": 1}}}, "no fixed level for each group"),
    ],
)
def test_refusals(frame, keys, expected):
    with pytest.raises(StudyError, match=re.escape(expected)):
        proportions(frame, **keys)
