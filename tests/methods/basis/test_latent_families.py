"""Ordinal, censored and negative binomial responses against their likelihoods, maximised numerically."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

from lvcm_steps import StudyError
from tests import twins
from tests.comparing import assert_allclose, assert_same_tables
from tests.samples import cohort, curve, message, number, parameters, run, with_dropout

FRAME = cohort(4, n=80, waves=5).assign(grade=lambda rows: np.digitize(rows["y"], [-0.2, 0.6, 1.6]))
COLUMNS = twins.columns_of(FRAME, "g", "x")
PLAIN = {"varying": None, "constant": "1 + g + x", "correlation": "independence", "inference": "sandwich"}
ORDINAL = {"family": "ordinal", "response": "grade"}


def slopes(function, at, step=1e-4):
    return np.array([function(at + move) - function(at - move) for move in step * np.eye(len(at))]) / (2 * step)


def maximised(row_loglik, start):
    """The estimates, and their sandwich by subject."""
    best = optimize.minimize(lambda at: -row_loglik(at).sum(), start, jac="3-point", options={"gtol": 1e-7}).x
    scores = pd.DataFrame(slopes(row_loglik, best).T).groupby(FRAME["id"].to_numpy()).sum().to_numpy()
    bread = np.linalg.inv(slopes(lambda at: slopes(row_loglik, at).sum(axis=1), best))
    return best, bread @ scores.T @ scores @ bread


def grade_chances(values, columns):
    above = expit((columns @ values[:3])[:, None] - [values[3], 0, values[4]])
    return -np.diff(above, prepend=1, append=0)


def test_an_ordinal_fit_and_its_chances_are_those_of_the_likelihood():
    best, covariance = maximised(
        lambda at: FRAME["w"].to_numpy() * np.log(grade_chances(at, COLUMNS)[range(len(FRAME)), FRAME["grade"]]),
        [0, 0, 0, -1, 1],
    )
    result = run(FRAME, weights="w", predict={"p": {"g": 1}}, **ORDINAL, **PLAIN)

    def reported(values):
        chances = grade_chances(values, np.where([False, True, False], 1, COLUMNS))
        return np.append(values[:3], np.average(chances, axis=0, weights=twins.subject_weights(FRAME)))

    assert result.coefficients["term"].tolist()[3:] == [f"p: P(grade = {grade})" for grade in range(4)]
    assert_allclose(result.coefficients["estimate"], reported(best), atol=1e-5)
    assert_allclose(result.coefficients["se"], twins.standard_errors(slopes(reported, best).T, covariance), rtol=1e-3)
    assert_allclose(parameters(result).filter(like="threshold"), [best[3], 0, best[4]], atol=1e-5)


def test_a_fit_censored_on_both_sides_is_that_of_the_likelihood():
    low, y = np.where(FRAME["id"] % 3, 0, 0.4), FRAME["y"].to_numpy()

    def row_loglik(at):
        normal = stats.norm(COLUMNS @ at[:3], np.exp(at[3]) / np.sqrt(FRAME["w"]))
        return np.select([y <= low, y >= 1.8], [normal.logcdf(low), normal.logsf(1.8)], normal.logpdf(y))

    best, covariance = maximised(row_loglik, np.zeros(4))
    result = run(FRAME.assign(low=low), censored={"below": "low", "above": 1.8}, weights="w", **PLAIN)
    assert_allclose([*result.coefficients["estimate"], np.log(parameters(result)["sd"])], best, atol=1e-5)
    assert_allclose(result.coefficients["se"], np.sqrt(covariance.diagonal()[:3]), rtol=1e-4)


def test_theta_is_that_of_the_likelihood():
    def row_loglik(at):
        return stats.nbinom.logpmf(FRAME["count"], np.exp(at[3]), expit(at[3] - COLUMNS @ at[:3]))

    result = run(FRAME, family="negative_binomial", response="count", **PLAIN)
    found = [*result.coefficients["estimate"], np.log(parameters(result)["theta"])]
    assert_allclose(found, maximised(row_loglik, np.ones(4))[0], atol=1e-5)


@pytest.mark.parametrize(
    ("keys", "simpler"),
    [
        ({"family": "ordinal", "response": "event"}, {"family": "binomial", "response": "event"}),
        ({"censored": {"below": -90}}, {}),
        ({"family": "fractional", "response": "events / trials"}, None),
    ],
    ids=["two grades", "nothing censored", "fractional"],
)
def test_special_cases_under_a_correlation(keys, simpler):
    shared = PLAIN | {"correlation": "exchangeable"}
    if simpler is None:
        share = (FRAME["events"] / FRAME["trials"]).to_numpy()
        twin = twins.gee(COLUMNS, share, twins.groups(FRAME), twins.exchangeable, "binomial", "logit")
        expected = np.column_stack([twin.beta, np.sqrt(twin.covariance["sandwich"].diagonal())])
    else:
        expected = run(FRAME, **shared, **simpler).coefficients[["estimate", "se"]]
    # The SD's equation has a small say even with nothing censored, since under a correlation it is not orthogonal.
    assert_allclose(run(FRAME, **shared, **keys).coefficients[["estimate", "se"]], expected, rtol=5e-3)


@pytest.mark.parametrize("keys", [ORDINAL, {"censored": {"below": 0.6}}], ids=["ordinal", "censored"])
@pytest.mark.parametrize("method", ["gee", "penalized"])
def test_resamples_agree_with_the_jackknife(keys, method):
    smoothing = {"size": 3} if method == "gee" else {"penalty": 5}
    keys = keys | smoothing | {"method": method, "correlation": "exchangeable", "predict": {"p": {"g": 1, "x": 0}}}
    curves = run(FRAME, bootstrap=150, grid=[1, 3], inference="jackknife", **keys).curves
    assert_allclose(curves["boot_se"], curves["se"], rtol=0.2)


def test_grades_that_one_row_has_break_no_fit_and_no_resample():
    frame = FRAME.assign(grade=FRAME["grade"].mask(FRAME.index == 3, 9).mask(FRAME.index == 9, 1.5))
    result = run(frame, method="penalized", bootstrap=40, predict={"p": {"g": 0}}, grid=3, **ORDINAL)
    assert (result.curves["boot_n"] == 40).all()
    assert_allclose(result.curves.query("kind == 'prediction'").groupby("time")["estimate"].sum(), 1)


def test_odds_that_are_not_proportional_are_warned_of():
    frame = cohort(5, n=300, waves=5)
    latent = np.random.default_rng(0).logistic(size=len(frame))
    assert "odds_not_proportional" not in set(
        run(frame.assign(grade=np.digitize(latent, [-1, 0, 1])), **ORDINAL).warnings["code"]
    )
    spread = frame.assign(grade=np.digitize(latent * (1 + frame["g"]), [-1, 0, 1]))
    assert 'the effect of "g" differs' in message(run(spread, **ORDINAL), "odds_not_proportional")


WORDS = ["none", "mild", "moderate", "severe"]


@pytest.mark.parametrize(
    ("labels", "keys"),
    [
        (lambda codes: np.array(WORDS)[codes], {"grades": [*WORDS, "fatal"]}),
        (lambda codes: pd.Categorical.from_codes(codes, WORDS, ordered=True), {}),
        (lambda codes: pd.Categorical.from_codes(codes, list("abcd"), ordered=True), {}),
        (lambda codes: np.array(["Grade 0", "Grade 2", "Grade 9", "Grade 10"])[codes], {}),
    ],
)
def test_ordered_labels_are_grades(labels, keys):
    found = run(FRAME.assign(grade=labels(FRAME["grade"].to_numpy())), **keys, **ORDINAL, **PLAIN)
    assert_allclose(found.coefficients["estimate"], run(FRAME, **ORDINAL, **PLAIN).coefficients["estimate"])


@pytest.mark.parametrize(
    ("response", "limits"), [("log(load)", {}), ("-log(load)", {}), ("log(load)", {"below": "log(1)"})]
)
def test_a_cell_carries_its_own_limit(response, limits):
    limit, load = np.where(FRAME["id"] % 3, 1, 1.5), np.exp(FRAME["y"])
    frame = FRAME.assign(
        load=np.where(load < limit, [f"< {value:g}" for value in limit], load.astype(str)), low=np.log(limit)
    )
    found = run(frame, response=response, censored=limits, **PLAIN).coefficients["estimate"]
    expected = run(frame, censored={"below": "low"}, **PLAIN).coefficients["estimate"]
    assert_allclose(found, -expected if response.startswith("-") else expected, rtol=1e-6)


def test_a_time_at_which_nearly_all_are_censored_is_not_supported():
    result = run(FRAME.eval("y = y - 4 * (t == 4) * g"), method="penalized", censored={"below": -1}, grid=5)
    assert curve(result, "g")["supported"].tolist() == [True] * 4 + [False]
    assert "nearly all their responses are censored" in message(result, "unsupported")


def test_an_sd_that_follows_time_is_warned_of():
    frame, keys = cohort(6, n=200, waves=5), {"censored": {"below": 0}}
    assert "uneven_variance" not in set(run(frame, **keys).warnings["code"])
    noise = np.random.default_rng(0).normal(size=len(frame))
    assert "has only one" in message(
        run(frame.assign(y=frame["y"] + noise * frame["t"] / 2), **keys), "uneven_variance"
    )


def test_weights_for_dropout_reach_the_family_parameters_too():
    frame = with_dropout(2, n=6_000).assign(y=lambda rows: np.maximum(rows["y"], -0.5))
    result = run(frame, varying=None, constant="t + t:g", censored={"below": -0.5}, dropout="g * previous")
    assert number(result, "t")["estimate"] == pytest.approx(0.2, abs=0.03)


def test_the_data_suggest_the_key_or_the_family():
    assert '"censored: {below: 0}"' in message(run(FRAME.assign(y=FRAME["y"].clip(0))), "tied_at_limit")
    assert "tied_at_limit" not in set(run(FRAME, response="grade").warnings["code"])
    assert "negative_binomial" in message(run(FRAME, family="poisson", response="count * 5"), "overdispersed")
    assert "theta is infinite" in message(run(FRAME, family="negative_binomial", response="event"), "boundary")


def test_an_expression_as_the_response_equals_its_column():
    results = run(FRAME, response="log(cost)"), run(FRAME.assign(y=np.log(FRAME["cost"])))
    assert_same_tables(*({"curves": result.curves, "tests": result.tests} for result in results))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"family": "ordinal", "response": "arm"}, 'no order of their own.*"grades"'),
        ({"family": "ordinal", "response": "arm", "grades": ["a", "b"]}, 'also has "c"'),
        ({"family": "ordinal"}, "over the 50 grades"),
        (ORDINAL | {"varying": "0 + x"}, "needs an intercept"),
        (ORDINAL | {"inference": "model"}, 'no "inference: model"'),
        ({"grades": ["a"]}, 'belongs to "family: ordinal"'),
        ({"family": "fractional"}, "lies from 0 to 1"),
        ({"censored": {"below": 50}}, "every row is past its limit"),
        ({"censored": {"below": 1, "above": 0}}, "less than"),
        ({"censored": {"below": 1}, "family": "gamma"}, "for a gaussian response"),
        ({"response": "load"}, r'"<50".*"censored: \{\}"'),
        ({"response": "log(count)"}, r'row \d+: the response "log\(count\)" is undefined'),
    ],
)
def test_refusals(keys, said):
    with pytest.raises(StudyError, match=said):
        run(FRAME.assign(load=np.where(FRAME.index % 9, FRAME["y"].astype(str), "<50")), **keys)
