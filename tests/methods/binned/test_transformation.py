import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from lvcm_steps.numerics.ranks.links import RANK_LINKS
from lvcm_steps.numerics.ranks.regression import RankRegression
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, curve, message, method_of, parameters, run, table_of

ERRORS = {"logit": stats.logistic, "cloglog": stats.gumbel_l, "probit": stats.norm}


def all_pairs(columns, response, link):
    first, second = np.triu_indices(len(response), 1)
    gaps, won = columns[first] - columns[second], (np.sign(response[first] - response[second]) + 1) / 2
    beta, wins = np.zeros(columns.shape[1]), RANK_LINKS[link].wins
    for _ in range(40):
        slopes = (wins(gaps @ beta + 0.01) - wins(gaps @ beta - 0.01)) / 0.02
        beta += np.linalg.solve(gaps.T @ (slopes[:, None] * gaps), gaps.T @ (won - wins(gaps @ beta)))
    return beta


def one_bin(seed, m, spread=1.0):
    random = np.random.default_rng(seed)
    columns = np.column_stack([random.integers(0, 2, m), random.normal(150, 8, m)])
    return columns, np.round(spread * (columns @ [1, 0.15]) + random.logistic(size=m))


@pytest.mark.parametrize("link", ERRORS)
def test_the_chance_of_winning_equals_its_integral(link):
    for s in (-7, -0.1001, -0.0999, 0, 1e-9, 2):
        expected = integrate.quad(
            lambda u, s=s: ERRORS[link].sf(u - s) * ERRORS[link].pdf(u), -60, 60, points=[0], limit=200
        )[0]
        assert RANK_LINKS[link].wins(np.array(float(s))) == pytest.approx(expected, abs=1e-9)
    assert_allclose(RANK_LINKS[link].survival(np.array([-2, 1.0])), ERRORS[link].sf([-2, 1]))
    assert_allclose(RANK_LINKS[link].threshold(np.array([0.1, 0.7])), ERRORS[link].isf([0.1, 0.7]))


@pytest.mark.parametrize("link", ERRORS)
@pytest.mark.parametrize("spread", [1, 6])
def test_the_fit_and_a_resample_equal_the_equations_over_all_pairs(link, spread):
    columns, response = one_bin(1, 90, spread)
    fit, counts = RankRegression(columns, response, RANK_LINKS[link]), np.random.default_rng(2).integers(0, 3, (2, 90))
    assert_allclose(fit.estimate, all_pairs(columns, response, link), rtol=1e-6)
    for row, refit in zip(counts, fit.refit(counts), strict=True):
        assert_allclose(refit, all_pairs(np.repeat(columns, row, axis=0), np.repeat(response, row), link), rtol=1e-6)


def test_one_step_is_near_leaving_each_subject_out():
    columns, response = one_bin(3, 200)
    fit = RankRegression(columns, response, RANK_LINKS["logit"])
    exact = fit.estimate - fit.refit(1 - np.eye(200, dtype=np.uint8))
    assert_allclose(fit.left_out().deviations / exact.std(axis=0), exact / exact.std(axis=0), rtol=0.03, atol=0.03)


def test_a_large_bin_never_holds_its_pairs():
    columns, response = one_bin(4, 20_000)
    tracemalloc.start()
    fit = RankRegression(columns, response, RANK_LINKS["logit"])
    errors, peak = fit.standard_errors(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert_allclose(fit.estimate, [1, 0.15], rtol=0.1)
    assert (errors > 0).all()


def skewed(link, n, seed=5):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"id": np.repeat(np.arange(n), 6), "t": np.tile(np.arange(6.0), n), "x": random.normal(size=6 * n)}
    )
    return frame.assign(
        y=np.exp((frame["x"] * (0.5 + frame["t"] / 5) + ERRORS[link].rvs(size=6 * n, random_state=random)) / 2)
    )


PROFILE = {"method": "transformation", "varying": "x", "grid": [1, 4], "bandwidth": 2, "predict": {"high": {"x": 1}}}
PROFILE |= {"above": [1, 2], "quantiles": [0.25, 0.75]}


def true_profile(link):
    effect = np.array([0.7, 1.3])
    chances = [ERRORS[link].sf(2 * np.log(y) - effect) for y in PROFILE["above"]]
    quantiles = [np.exp((effect + ERRORS[link].ppf(level)) / 2) for level in PROFILE["quantiles"]]
    return np.transpose([effect, *chances, *quantiles])


@pytest.mark.parametrize("link", ERRORS)
def test_curves_probabilities_and_quantiles_recover_the_truth(link):
    result = run(skewed(link, 4000), link=link, **PROFILE)
    assert result.curves["term"].unique()[[1, 4]].tolist() == ["high: P(y > 1)", "high: quantile 0.75"]
    assert_allclose(table_of(result), true_profile(link), rtol=0.05)
    assert (table_of(result, "se") < 0.06 * np.maximum(true_profile(link), 1)).all()


def test_their_standard_errors_match_their_errors_over_many_studies():
    results = [(link, run(skewed(link, 400, seed), link=link, **PROFILE)) for seed, link in enumerate([*ERRORS] * 5)]
    ratios = np.array(
        [
            (table_of(fitted, "interval_center") - true_profile(link)) / table_of(fitted, "se")
            for link, fitted in results
        ]
    )
    assert abs(ratios.mean()) < 0.4
    assert 0.8 < ratios.std() < 1.3


def test_predictions_are_monotone_and_the_curves_ignore_any_increasing_change_of_the_response():
    frame, keys = skewed("logit", 40), {"method": "transformation", "varying": "x", "grid": 21}
    result = run(
        frame, predict={"p": {"x": 2}}, above=[0.01, 1, 1.01, 3, 1e4], quantiles=[0.1, 0.11, 0.9], bootstrap=10, **keys
    )
    values = table_of(result)
    assert (np.diff(values[:, 1:6]) <= 1e-12).all() and (np.diff(values[:, 6:]) >= 0).all()
    assert values[:, 5].max() == 0 and table_of(result, "band_upper")[:, 1].max() <= 1
    assert_allclose(curve(run(frame.assign(y=np.log(frame["y"])), **keys), "x")["estimate"], values[:, 0])


def test_a_separated_bin_is_left_out():
    frame = cohort(6, n=60, waves=6)
    frame["y"] += 100 * frame["g"] * (frame["t"] == 2) + 1e4 * (frame["x"] * (frame["t"] == 4))
    assert "a separated response at 2, 4." in message(run(frame, method="transformation"), "bins_left_out")


def test_folds_of_subjects_equal_explicit_refits():
    frame = skewed("logit", 60)
    result = run(frame, method="transformation", varying="x", select="subjects")
    fold = pd.Series(
        np.arange(60) % 10, method_of(frame, method="transformation", varying="x").design.labels["subject"].unique()
    )
    keys, errors = (
        {"bandwidth": parameters(result)["bandwidth[x]"], "grid": list(range(6)), "inference": "sandwich"},
        [],
    )
    for _, held in frame.groupby(frame["id"].map(fold)):
        beta = table_of(run(frame.drop(held.index), method="transformation", varying="x", **keys))[:, 0]
        pairs = held.merge(held, on="t").query("id_x < id_y")
        errors += list(
            (pairs["y_x"] > pairs["y_y"])
            - RANK_LINKS["logit"].wins(((pairs["x_x"] - pairs["x_y"]) * beta[pairs["t"].astype(int)]).to_numpy())
        )
    assert result.selection.query("chosen")["score"].item() == pytest.approx(np.mean(np.square(errors)), rel=1e-6)


def test_the_link_check_shows_the_true_slope_in_parallel_lines():
    table = run(skewed("cloglog", 3000), method="transformation", varying="x", link="cloglog", bandwidth=3).diagnostics
    first = table[table["panel"] == table["panel"].iloc[0]]
    assert_allclose([np.polyfit(line["x"], line["y"], 1)[0] for _, line in first.groupby("series")], 0.6, atol=0.08)


def test_the_intervals_are_rid_of_the_bias_of_small_bins():
    random, n, waves = np.random.default_rng(0), 20, 600
    frame = pd.DataFrame({"id": np.repeat(np.arange(n), waves), "t": np.tile(np.arange(waves), n)})
    frame["x"] = random.normal(size=len(frame))
    frame["y"] = frame["x"] + random.logistic(size=len(frame))
    found = curve(run(frame, method="transformation", varying="x", bin=1, bandwidth=5000), "x")
    assert found["estimate"].mean() > 1.08
    assert found["interval_center"].mean() == pytest.approx(1, abs=0.06)


def weighted_pairs(columns, response, link):
    first, second = np.triu_indices(len(response), 1)
    gaps, won = columns[first] - columns[second], (np.sign(response[first] - response[second]) + 1) / 2
    beta, wins = all_pairs(columns, response, link), RANK_LINKS[link].wins
    for _ in range(40):
        s = gaps @ beta
        slopes = (wins(1e-4 - np.abs(s)) - wins(-1e-4 - np.abs(s))) / 2e-4
        weights = slopes / wins(s) / wins(-s)
        beta += np.linalg.solve(gaps.T @ ((weights * slopes)[:, None] * gaps), gaps.T @ (weights * (won - wins(s))))
    return beta


@pytest.mark.parametrize("link", ERRORS)
def test_weighted_pairs_equal_the_quasi_likelihood_over_all_pairs(link):
    columns, response = one_bin(1, 150)
    fit, counts = RankRegression(columns, response, RANK_LINKS[link], is_weighted=True), np.arange(150) % 3
    assert_allclose(fit.estimate, weighted_pairs(columns, response, link), rtol=1e-5)
    copied = np.repeat(columns, counts, axis=0), np.repeat(response, counts)
    assert_allclose(fit.refit(counts[None])[0], weighted_pairs(*copied, link), rtol=1e-5)
    exact = fit.estimate - fit.refit(1 - np.eye(150, dtype=np.uint8))
    assert_allclose(np.linalg.norm(fit.left_out().deviations, axis=0), np.linalg.norm(exact, axis=0), rtol=0.05)


def test_the_key_pair_weights_reaches_each_bin():
    frame = cohort(5, n=60, waves=4)
    raw = run(frame, method="transformation", varying="g + x", bandwidth=3, pair_weights="quasi_likelihood").raw
    rows = frame.query("t == 2")
    expected = weighted_pairs(rows[["g", "x"]].to_numpy(), rows["y"].to_numpy(), "logit")
    assert_allclose(raw.query("time == 2")["estimate"], expected, rtol=1e-5)


def test_leaving_out_a_pair_is_near_explicit_refits():
    frame = cohort(6, n=30, rows=(4, 4)).assign(t=np.tile(np.arange(4.0), 30))
    result = run(frame, method="transformation", varying="x", select="pairs")
    x, y, times = frame["x"].to_numpy().reshape(30, 4), frame["y"].to_numpy().reshape(30, 4), np.arange(4.0)
    first, second = np.triu_indices(30, 1)
    counts = ((np.arange(30) != first[:, None]) & (np.arange(30) != second[:, None])).astype(np.uint8)
    raw = np.hstack([RankRegression(x[:, [j]], y[:, j], RANK_LINKS["logit"]).refit(counts) for j in range(4)])
    for row in result.selection.dropna(subset="score").itertuples():
        bandwidth = json.loads(row.candidate)["x"]
        smoothed = np.column_stack([twins.local_fit(at, times, np.ones((4, 1)), raw.T, bandwidth)[0] for at in times])
        chances = RANK_LINKS["logit"].wins(smoothed * (x[first] - x[second]))
        assert row.score == pytest.approx(np.mean(((y[first] > y[second]) - chances) ** 2), rel=3e-3)
    assert "cross-validation over pairs" in result.comparison["description"][0]


def test_the_link_is_checked_for_every_term():
    frame = cohort(7, n=200, waves=4)
    points = run(frame, method="transformation", varying="g + x + z + w + arm", bandwidth=3).diagnostics
    assert points.groupby("figure")["x_label"].nunique().to_dict() == {"link": 4, "link-2": 2}
