import re

import numpy as np
import pytest
from scipy import special

from lvcm_steps import StudyError
from tests.comparing import assert_allclose
from tests.samples import experiment

CUSTOM = {
    "design": "custom",
    "visits": {"at": [0, 1, 3]},
    "curves": {"Intercept": "0.2 * t"},
    "errors": {"intercept": 0.7, "serial": 0.6, "decay": 0.5, "noise": 0.4},
}


def wide(frame, column="y"):
    return frame.pivot(index="id", columns="t", values=column)


def test_the_errors_have_the_covariance_described():
    table = wide(experiment(40_000, CUSTOM).draw(0))
    gaps = np.abs(np.subtract.outer([0, 1, 3], [0, 1, 3]))
    assert_allclose(table.cov(), 0.49 + 0.36 * np.exp(-0.5 * gaps) + 0.16 * np.eye(3), atol=0.02)
    assert_allclose(table.mean(), [0, 0.2, 0.6], atol=0.02)


@pytest.mark.parametrize(
    ("keys", "mean", "variance"),
    [
        ({"family": "binomial"}, special.expit(0.6), special.expit(0.6) * special.expit(-0.6)),
        ({"family": "poisson", "dispersion": 2}, np.exp(0.6), 2 * np.exp(0.6)),
        ({"family": "gamma", "dispersion": 0.25}, np.exp(0.6), 0.25 * np.exp(1.2)),
        ({"family": "transformation"}, 0.6, np.pi**2 / 3),
    ],
)
def test_each_family_has_its_marginal_moments(keys, mean, variance):
    table = wide(experiment(30_000, CUSTOM | keys).draw(0))
    assert (table[3].mean(), table[3].var()) == pytest.approx((mean, variance), rel=0.05)
    assert table.corr().at[0, 1] > 0.4


def test_dropout_and_missed_visits_have_their_rates():
    table = wide(experiment(30_000, CUSTOM | {"dropout": 0.6, "missing": 0.1}).draw(0))
    assert_allclose(table.count() / 30_000, 0.9 * np.array([1, 0.8, 0.4]), atol=0.01)


def test_the_papers_designs_are_as_described():
    frame = experiment(3000, {"design": "senturk_muller"}).draw(0)
    visits = frame.groupby("id").size()
    assert (visits.min(), visits.max(), round(visits.mean())) == (1, 20, 14)
    assert (wide(frame, "x")[1].mean(), wide(frame, "x")[1].var()) == pytest.approx((200, 6), rel=0.08)
    means = experiment(8000, {"design": "self_selection"}).draw(0).groupby(["start", "after"])["y"]
    assert_allclose(means.agg(["mean", "std"]), [[20, 3], [19, 3], [19, 3], [17, 3]], atol=0.1)
    assert len(experiment(1000, {"design": "sosa_diaz"}).draw(0)) == pytest.approx(6400, abs=120)


@pytest.mark.parametrize(
    ("design", "model", "expected"),
    [
        (CUSTOM | {"curves": {"Intercept": "sine(t)"}}, {}, 'unknown name "sine". Did you mean "sin"?'),
        (CUSTOM | {"curves": {"Intercept": "log(t)"}}, {}, "is not a number at every time"),
        (CUSTOM | {"curves": {"dose": "1"}}, {}, '"dose", which is not among the covariates'),
        (CUSTOM | {"family": "poisson"}, {}, "true for the log link, but the model has the identity link"),
        (CUSTOM, {"response": "cd4"}, 'is "y"'),
    ],
)
def test_refusals(design, model, expected):
    with pytest.raises(StudyError, match=re.escape(expected)):
        experiment(20, design, varying="1", **model).check()


@pytest.mark.parametrize(
    ("design", "model"),
    [
        ({"family": "ordinal", "thresholds": [-1, 0.5]}, {"family": "ordinal"}),
        ({"family": "negative_binomial", "dispersion": 0.5}, {"family": "negative_binomial"}),
        ({"family": "fractional", "dispersion": 0.3}, {"family": "fractional"}),
        ({"censored": {"below": 0.4}}, {"censored": {"below": 0.4}}),
    ],
    ids=str,
)
def test_the_further_responses_are_simulated_with_their_true_curves(design, model):
    shared = {
        "visits": {"at": [0, 1, 2]},
        "covariates": {"g": {"distribution": "binary"}},
        "errors": {"intercept": 0.5, "noise": 0.8},
    }
    study = experiment(
        3_000,
        shared | design | {"curves": {"Intercept": "0.2", "g": "0.4 * t"}},
        varying="1 + g",
        size=2,
        grid=3,
        **model,
    )
    study.check()
    assert_allclose(study.run(range(1)).query("term == 'g'")["estimate"].iloc[0], [0, 0.4, 0.8], atol=0.15)
