"""A user's functions, the variance's interval, the parametric bootstrap and the exact binomial likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from lvcm_steps import StudyError, fit
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.likelihoods.binomial_groups import BinomialGroups, BinomialRows
from lvcm_steps.numerics.streams import Purpose, stream
from tests.comparing import assert_allclose
from tests.samples import ROOT, message, number, parameters

TRIALS = pd.read_csv(ROOT / "data" / "decontamination_trials.csv")
META = {"response": "infected", "trials": "total", "constant": "0 + C(trial) + treated", "random": "0 + treated"}


def proportions(frame=TRIALS, **keys):
    return fit(
        frame, **{"subject": "trial", "method": "proportions", "bootstrap": 0, "inference": "model"} | META | keys
    )


def graded(n=12):
    random, frame = np.random.default_rng(1), pd.DataFrame({"trial": np.repeat(np.arange(n), 2), "treated": [0, 1] * n})
    chances = special.softmax(random.normal(0, 0.4, (2 * n, 3)) + np.outer(frame["treated"], [0, 0.3, 0.6]), axis=1)
    return frame.join(pd.DataFrame(random.multinomial(90, chances), columns=["none", "mild", "severe"]))


GRADES = {"response": ["none", "mild", "severe"], "trials": None, "constant": "1 + treated"}


def test_a_link_written_out_as_functions_gives_the_same_fit():
    by_link, written = proportions(), proportions(functions="log(infected / (1 - infected))")
    assert_allclose(written.coefficients[["estimate", "se"]], by_link.coefficients[["estimate", "se"]], rtol=1e-6)
    keys = GRADES | {"random": "1"}
    by_link = proportions(graded(), link="generalized_logit", **keys)
    written = proportions(graded(), functions={"mild": "log(mild / none)", "severe": "log(severe / none)"}, **keys)
    assert written.coefficients["term"].tolist() == by_link.coefficients["term"].tolist()
    assert_allclose(written.coefficients[["estimate", "se"]], by_link.coefficients[["estimate", "se"]], rtol=1e-5)


def test_a_mean_score_equals_weighted_least_squares():
    frame, scores = graded(), np.array([0, 1, 3])
    shares = frame[GRADES["response"]].to_numpy() / 90
    weights, columns = (
        90 / (shares @ scores**2 - (shares @ scores) ** 2),
        np.column_stack([np.ones(24), frame["treated"]]),
    )
    covariance = np.linalg.inv(columns.T @ (weights[:, None] * columns))
    result = proportions(frame, functions="mild + 3 * severe", random="0", **GRADES)
    assert_allclose(result.coefficients["estimate"], covariance @ columns.T @ (weights * (shares @ scores)))
    assert_allclose(result.coefficients["se"], np.sqrt(covariance.diagonal()), rtol=1e-7)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"functions": {"a": "mild", "b": "severe", "c": "none"}}, "allow at most 2"),
        ({"functions": "none + mild + severe"}, "no variance by the delta method"),
        ({"functions": "log(mild - severe)"}, "is undefined"),
        ({"functions": "grave"}, "grave"),
        ({"functions": "mild", "link": "probit"}, "take the place of"),
        ({"link": "generalized_logit", "estimator": "quadrature"}, "for two categories"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(StudyError, match=words):
        proportions(graded(), random="1", **GRADES | keys)


def restricted_deviance(frame, covariance):
    share, columns = (
        (frame["infected"] / frame["total"]).to_numpy(),
        np.column_stack([np.ones(len(frame)), frame["treated"]]),
    )
    matrix = columns @ covariance @ columns.T * (frame["trial"].to_numpy() == frame[["trial"]].to_numpy())
    inverse = np.linalg.inv(matrix + np.diag(1 / (frame["total"] * share * (1 - share))))
    information, values = columns.T @ inverse @ columns, special.logit(share)
    errors = values - columns @ np.linalg.solve(information, columns.T @ inverse @ values)
    return errors @ inverse @ errors + np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]


def test_a_variances_limits_are_where_the_profile_has_fallen_far_enough():
    frame = TRIALS.groupby("trial").filter(lambda rows: rows["infected"].between(1, rows["total"] - 1).all())
    result = proportions(frame, constant="1 + treated", random="1 + treated", variance_interval=True, level=0.9)
    row = result.parameters.set_index("name").loc["var[treated]"]

    def profile(variance):
        def deviance(free):
            root = np.array([[free[0], free[1]], [0, np.sqrt(variance)]])
            return restricted_deviance(frame, root @ root.T)

        return optimize.minimize(deviance, [0.5, 0.1], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-9}).fun

    assert_allclose(
        [profile(row[side]) - profile(row["value"]) for side in ("lower", "upper")], stats.chi2.ppf(0.9, 1), rtol=1e-4
    )
    assert result.parameters["lower"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("estimator", ["rigls", "quadrature"])
def test_at_a_variance_of_zero_the_interval_starts_there_and_has_a_width(estimator):
    frame = pd.DataFrame(
        {"trial": np.repeat(np.arange(8), 2), "treated": [0, 1] * 8, "total": 60, "infected": [20, 10] * 8}
    )
    row = proportions(frame, estimator=estimator, variance_interval=True).parameters.iloc[0]
    assert (row["value"], row["lower"]) == (pytest.approx(0, abs=1e-6), 0)
    assert 0.05 < row["upper"] < 0.5


def test_the_likelihood_of_two_effects_equals_a_sum_over_a_fine_grid():
    result = proportions(constant="1 + treated", random="1 + treated", estimator="quadrature")
    (first, shared, second), grid = result.parameters["value"], np.mgrid[-6:6:241j, -6:6:241j].reshape(2, -1)

    def loglik(coefficients, covariance):
        effects = coefficients[:, None] + np.linalg.cholesky(covariance) @ grid
        chances = special.expit(np.column_stack([np.ones(44), TRIALS["treated"]]) @ effects)
        logs = pd.DataFrame(stats.binom.logpmf(TRIALS[["infected"]].to_numpy(), TRIALS[["total"]].to_numpy(), chances))
        prior = stats.norm.logpdf(grid).sum(axis=0) + 2 * np.log(0.05)
        return special.logsumexp(logs.groupby(TRIALS["trial"]).sum().to_numpy() + prior, axis=1).sum()

    best, covariance = result.coefficients["estimate"].to_numpy(), np.array([[first, shared], [shared, second]])
    assert result.comparison["loglik"][0] == pytest.approx(loglik(best, covariance), abs=1e-3)
    for step in (-0.03, 0.03):
        assert max(loglik(best + np.array([0, step]), covariance), loglik(best, covariance * (1 + step))) < loglik(
            best, covariance
        )
    assert "empty_cells" not in result.warnings["code"].tolist()


def test_the_information_in_a_groups_own_level_is_the_curvature_of_its_likelihood():
    treated, events, trials = np.array([[0.0], [1.0]]), np.array([12.0, 5.0]), np.array([40.0, 35.0])
    rows = BinomialRows(Groups.from_sizes(np.array([2])), treated, treated, events, trials, has_levels=True)
    found, effects = BinomialGroups(rows).integrated(np.array([[0.9]]), np.array([-0.5])), np.linspace(-8, 8, 801)

    def loglik(level):
        logs = stats.binom.logpmf(
            events[:, None], trials[:, None], special.expit(level + treated * (0.9 * effects - 0.5))
        )
        return special.logsumexp(logs.sum(axis=0) + stats.norm.logpdf(effects))

    below, at, above = map(loglik, found.levels[0] + np.array([-0.01, 0, 0.01]))
    assert found.level_information[0] == pytest.approx((2 * at - below - above) / 0.01**2, rel=1e-4)


def test_a_trial_with_no_events_changes_nothing_and_is_named():
    empty = pd.DataFrame({"trial": 99, "treated": [0, 1], "infected": 0, "total": 30})
    with_it, without = (proportions(frame, estimator="quadrature") for frame in (pd.concat([TRIALS, empty]), TRIALS))
    assert_allclose(with_it.coefficients[["estimate", "se"]], without.coefficients[["estimate", "se"]], rtol=1e-4)
    assert '"99"' in message(with_it, "groups_uninformative")
    assert with_it.subject_effects.query("subject == '99'")["estimate"].isna().all()


@pytest.mark.failing_fit
def test_an_arm_with_no_events_at_all_is_separated():
    with pytest.warns(UserWarning, match="failed"):
        result = proportions(
            TRIALS.assign(infected=TRIALS["infected"] * (1 - TRIALS["treated"])), estimator="quadrature"
        )
    assert "no events" in message(result, "separated")


@pytest.mark.parametrize("estimator", ["rigls", "quadrature"])
def test_the_parametric_bootstrap_equals_fits_to_counts_drawn_by_hand(estimator):
    frame = TRIALS.query("treated == 1").sort_values(["infected", "total"])
    keys = {"constant": "1", "random": "1", "estimator": estimator}
    result = proportions(frame, resample="parametric", bootstrap=6, level=0.6, **keys)
    row, sd = number(result, "Intercept"), np.sqrt(parameters(result)["var[Intercept]"])
    frame = frame.set_index("trial").loc[result._live.method.design.labels["subject"]].reset_index()
    refits = []
    for replicate in range(6):
        random = stream(1, Purpose.BOOTSTRAP, replicate)
        events = random.binomial(frame["total"], special.expit(row["estimate"] + sd * random.standard_normal(22)))
        refits.append(proportions(frame.assign(infected=events), **keys).coefficients["estimate"][0])
    assert row["boot_se"] == pytest.approx(np.std(refits, ddof=1), rel=2e-3)
    assert_allclose(
        [row["boot_lower"], row["boot_upper"]], 2 * row["estimate"] - np.quantile(refits, [0.8, 0.2]), atol=1e-3
    )


def test_the_parametric_interval_moves_away_from_the_bias_of_empirical_logits():
    row, exact = (
        number(proportions(resample="parametric", bootstrap=200), "treated"),
        number(proportions(estimator="quadrature"), "treated"),
    )
    assert exact["estimate"] < row["estimate"]
    assert (row["boot_lower"] + row["boot_upper"]) / 2 < row["estimate"] - 0.05
    assert row["boot_se"] == pytest.approx(row["se"], rel=0.25)
