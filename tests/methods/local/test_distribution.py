import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from lvcm_steps import StudyError
from lvcm_steps.inference.bootstrap import unit_counts
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, curve, message, method_of, run, table_of

FRAME = cohort(1, n=150)
GRID = np.array([1.5, 4.321, 8.0])
KEYS = {"method": "distribution", "varying": "1", "bandwidth": 2, "above": 0.5, "quantiles": [0.25, 0.5], "grid": GRID}


def adjusted(frame, gaps):
    closeness, base = twins.KERNELS["epanechnikov"](gaps).prod(axis=1), twins.subject_weights(frame)
    moments = gaps * closeness[:, None]
    solved = optimize.root(lambda m: (base / (1 + moments @ m)) @ moments, np.zeros(gaps.shape[1]), tol=1e-13).x
    assert (1 + moments @ solved > 0).all()
    weights = base * closeness / (1 + moments @ solved)
    return weights / weights.sum()


def described(values, weights):
    return [
        weights @ (values > 0.5) / weights.sum(),
        *np.quantile(values, [0.25, 0.5], weights=weights, method="inverted_cdf"),
    ]


def test_with_no_covariate_a_factor_and_a_number_it_equals_its_formula():
    def expected(rows, *more):
        gaps = (np.column_stack([(rows["t"] - at) / 2, *more]) for at in GRID)
        return [described(rows["y"].to_numpy(), adjusted(rows, found)) for found in gaps]

    assert_allclose(table_of(run(FRAME, **KEYS)), expected(FRAME), rtol=1e-6)
    by_arm = run(FRAME, **KEYS | {"varying": "arm"})
    assert by_arm.curves["term"].unique()[3:6].tolist() == ["b: P(y > 0.5)", "b: quantile 0.25", "b: quantile 0.5"]
    assert_allclose(table_of(by_arm)[:, 3:6], expected(FRAME.query("arm == 'b'")), rtol=1e-6)
    by_x = run(FRAME, **KEYS | {"varying": "x", "covariate_bandwidth": 1.2, "predict": {"high": {"x": 1.6}}})
    assert_allclose(table_of(by_x), expected(FRAME, (FRAME["x"] - 1.6) / 1.2), rtol=1e-6)


def test_the_jackknife_and_a_resample_hold_the_tilt():
    weights, y = adjusted(FRAME, (FRAME[["t"]].to_numpy() - GRID[1]) / 2), FRAME["y"].to_numpy()
    falls = [
        described(y, weights)[0] - described(y, weights * (FRAME["id"] != one).to_numpy())[0]
        for one in FRAME["id"].unique()
    ]
    method, counts = method_of(FRAME, **KEYS), unit_counts(1, 0, 150)
    fit = method.fit(method.select().tuning)
    loadings = np.vstack([fit.readout.loadings(estimand.name, GRID[[1]]) for estimand in method.estimands()])
    assert np.linalg.norm(fit.sampling().spread.deviations(loadings[:1])) == pytest.approx(np.linalg.norm(falls))
    drawn = FRAME["id"].map(dict(zip(method.design.labels["subject"].unique(), counts, strict=True))).to_numpy()
    assert_allclose(loadings @ np.nan_to_num(fit.refit(counts[None])[0]), described(y, weights * drawn))


def test_a_medians_error_is_that_of_its_subjects_and_not_of_its_rows():
    n_subjects = 400
    levels = stats.norm.ppf((np.arange(n_subjects) + 0.5) / n_subjects)
    frame = pd.DataFrame({"id": np.arange(n_subjects).repeat(10), "t": [0, 1] * 5 * n_subjects, "y": levels.repeat(10)})
    result = run(frame, **KEYS | {"above": [], "quantiles": 0.5, "grid": [0, 1]})
    assert_allclose(result.curves["se"], np.sqrt(np.pi / 2 / n_subjects), rtol=0.05)


def test_the_first_visit_is_described_by_its_own_rows():
    frame = cohort(2, n=200, waves=4)
    result, first = (
        run(frame, **KEYS | {"grid": [0, 0.5], "weighting": "measurement"}),
        frame.query("t == 0")["y"].to_numpy(),
    )
    assert_allclose(table_of(result)[0], described(first, np.ones(len(first))), rtol=1e-6)


@pytest.mark.parametrize(("lasting", "fewest"), [(True, 40), (False, 200)])
def test_a_chance_with_no_events_nearby_counts_subjects_if_events_come_in_runs(lasting, fewest):
    subject, time = np.repeat(np.arange(40), 10), np.tile(np.repeat([0.0, 1.0], 5), 40)
    # Every event is at the second visit: all five rows of a few subjects, or one row of each subject.
    is_event = (time == 1) & (subject < 8 if lasting else np.arange(400) % 10 == 9)
    frame = pd.DataFrame({"id": subject, "t": time, "y": is_event + np.linspace(0, 0.1, 400)})
    first = run(frame, **KEYS | {"bandwidth": 0.5, "quantiles": [], "grid": [0, 1]}).curves.iloc[0]
    residuals = (is_event - pd.Series(is_event).groupby(time).transform("mean")).to_numpy().reshape(40, 10)
    pairs = (residuals.T @ residuals / 40)[np.triu_indices(10, 1)]
    trials = 200 / (1 + 4 * max(pairs.mean() / np.mean(residuals**2), 0))
    assert fewest <= trials + 1e-9 < 2 * fewest
    shrunk = 2 / (trials + 4)
    assert first["estimate"] == 0
    assert first["upper"] == pytest.approx(
        shrunk + stats.norm.ppf(0.975) * np.sqrt(shrunk * (1 - shrunk) / (trials + 4))
    )


def test_centiles_never_cross_and_stop_where_the_rows_are_too_few():
    result = run(FRAME, method="distribution", varying="1", quantiles=[0.03, 0.1, 0.5, 0.9])
    assert not (np.diff(table_of(result), axis=1) < 0).any()
    assert np.isnan(table_of(result)[[0, -1]]).all()
    assert (
        curve(result, "All: quantile 0.03")["supported"].sum() < curve(result, "All: quantile 0.5")["supported"].sum()
    )
    assert "Too few subjects inform" in message(result, "unsupported")
    assert result.tests.empty


def test_default_bands_cover_skewed_centiles():
    covered = []
    for seed in range(25):
        random = np.random.default_rng(seed)
        subject, time = np.repeat(np.arange(200), 5), random.uniform(0, 10, 1000)
        errors = 0.6 * random.normal(size=200)[subject] + 0.8 * random.normal(size=1000)
        frame = pd.DataFrame({"id": subject, "t": time, "y": np.exp(np.sin(time / 2) + 0.4 * errors)})
        curves = run(frame, method="distribution", varying="1", grid=30).curves.query("supported")
        truth = np.exp(np.sin(curves["time"] / 2) + 0.4 * stats.norm.ppf(curves["term"].str[-3:].astype(float)))
        covered += truth.between(curves["band_lower"], curves["band_upper"]).groupby(curves["term"]).all().tolist()
    assert np.mean(covered) > 0.88


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"varying": "g + x"}, "one covariate at most"),
        ({"varying": "x"}, 'needs values of "x"'),
        ({"varying": "log(w)", "predict": {"a": {"w": 1}}}, "takes a column as it is"),
        ({"varying": "x", "predict": {"a": {"x": 40}}}, "Give a number between those"),
        ({"varying": "arm", "predict": {"a": {"arm": "d"}}}, 'has no level "d"'),
        ({"varying": "g", "predict": {"a": {"g": 2}}}, 'has no level "2"'),
        ({"predict": {"a": {"g": 1}}}, 'does not use "g"'),
        ({"covariate_bandwidth": 1}, "there is none"),
        ({"above": [], "quantiles": []}, "nothing to report"),
    ],
)
def test_refusals(keys, words):
    with pytest.raises(StudyError, match=words):
        run(FRAME, **KEYS | keys)
