"""Contrasts and predictions equal the same quantity fitted as a term of a recoded model."""

import re

import numpy as np
import pytest
from scipy.special import expit

from lvcm_steps import StudyError
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, curve, message, method_of, p_values, parameters, run

FRAME = cohort(1, n=120)
KEYS = {"size": 5, "correlation": "exchangeable", "bootstrap": 40, "grid": [1, 4, 8]}
NUMBERS = ["estimate", "se", "lower", "upper", "band_lower", "band_upper", "boot_se", "boot_lower", "boot_upper"]


def test_a_groups_curve_and_a_difference_of_groups():
    contrasts = {"b": "Intercept + arm[T.b]", "c minus b": "-(2 * `arm[T.b]` - arm[T.c] * 2) / 2"}
    result = run(FRAME, varying="arm", contrasts=contrasts, **KEYS)
    recoded = run(FRAME, varying="C(arm, contr.treatment('b'))", **KEYS)
    for name, term in (("b", "Intercept"), ("c minus b", "C(arm, contr.treatment('b'))[T.c]")):
        assert_allclose(curve(result, name)[NUMBERS], curve(recoded, term)[NUMBERS], atol=1e-6)
        assert_allclose(p_values(result)[name], p_values(recoded)[term], atol=1e-8)
    assert set(curve(result, "b")["kind"]) == {"contrast"}


def test_the_change_between_two_times_and_from_a_baseline():
    contrasts = {"change": "(Intercept + g)(8) - (Intercept + g)(1)", "since": "g - g(1)"}
    keys = KEYS | {"correlation": "independence", "inference": "sandwich"}
    result = run(FRAME, varying="g", contrasts=contrasts, **keys)
    sizes = {"Intercept": 5, "g": 5}
    twin = twins.gee(twins.spline_design(FRAME, sizes), FRAME["y"].values, twins.groups(FRAME))
    loadings = np.array([[-1, 1, -1, 1], [0, 0, -1, 1]]) @ twins.spline_loadings(FRAME, sizes, [1, 8])
    expected = np.column_stack([loadings @ twin.beta, twins.standard_errors(loadings, twin.covariance["sandwich"])])
    assert_allclose(result.coefficients[["estimate", "se"]].iloc[0], expected[0])
    since = curve(result, "since")
    assert_allclose(since[["estimate", "se"]].iloc[2], expected[1])
    assert since[NUMBERS].iloc[0].tolist() == [0] * 9
    assert p_values(result)["since", "constant"] == pytest.approx(p_values(result)["g", "constant"])


def test_a_prediction_is_the_inverse_link_of_its_contrast():
    keys = KEYS | {"family": "binomial", "response": "event", "varying": "arm + x", "constant": "log(w) + z"}
    profile = {"arm": "c", "x": 2, "w": 1.5}
    result = run(
        FRAME,
        center=["z"],
        predict={"typical": profile, "older": profile | {"z": 4}},
        contrasts={"link": f"Intercept + arm[T.c] + 2 * x + {np.log(1.5)} * log(w)"},
        **keys,
    )
    link, mean = curve(result, "link"), curve(result, "typical")
    limits = ["estimate", "lower", "upper", "band_lower", "band_upper"]
    assert_allclose(mean[limits], expit(link[limits]))
    assert_allclose(mean["se"], link["se"] * mean["estimate"] * (1 - mean["estimate"]))
    shift = (4 - parameters(result)["center[z]"]) * result.coefficients.set_index("term").at["z", "estimate"]
    assert_allclose(curve(result, "older")["estimate"], expit(link["estimate"] + shift))


@pytest.mark.parametrize(
    "keys",
    [
        {"varying": "g + x", "center": ["x"]},
        {"varying": None, "constant": "g * t + scale(x)", "family": "gamma", "link": "inverse", "response": "cost"},
        {"varying": "C(g)", "constant": "x", "offset": "log(w)", "family": "poisson", "response": "count"},
    ],
    ids=["smoothed centring", "time as a term", "offset"],
)
def test_predicting_an_observed_row_gives_its_fitted_mean(keys):
    keys = KEYS | keys
    method = method_of(FRAME, **keys)
    fit, row = method.fit(method.select().tuning), FRAME.loc[method.design.labels["row"][20]]
    profile = row[["g", "x", "w"] if "offset" in keys else ["g", "x"]].to_dict()
    found = curve(run(FRAME, **keys | {"grid": [row["t"]], "predict": {"row": profile}}), "row").iloc[0]
    assert found["estimate"] == pytest.approx(fit.details().rows.fitted[20])
    assert found["band_lower"] < found["lower"] < found["estimate"] < found["upper"] < found["band_upper"]


def test_a_prediction_with_no_time_is_one_number():
    keys = {"time": None, "varying": None, "constant": "arm", "correlation": "independence"}
    row = run(FRAME, predict={"b": {"arm": "b"}}, **keys).coefficients.set_index("term").loc["b"]
    assert row["estimate"] == pytest.approx(FRAME.loc[FRAME["arm"] == "b", "y"].mean())
    assert np.isnan(row["p_value"])


def test_a_contrast_at_an_unsupported_time_is_flagged():
    result = run(FRAME[(FRAME["t"] - 5).abs() > 2], varying="1", contrasts={"c": "Intercept(5)"}, **KEYS)
    assert any('"c" reads "Intercept" at 5' in text for text in result.warnings["message"])
    assert "from 3.9" in message(result, "unsupported")


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"contrasts": {"c": "Intercept + arm[T.d]"}}, 'contrasts.c: the model has no term "arm[T.d]". Did you mean'),
        ({"contrasts": {"c": "x * Intercept"}}, "is not a linear combination"),
        ({"contrasts": {"c": "x +"}}, "is not a linear combination"),
        ({"contrasts": {"c": "x / 0"}}, "is not a linear combination"),
        ({"contrasts": {"c": "x - x"}}, "no term is left"),
        ({"contrasts": {"c": "x(12) - x(1)"}}, "the time 12 is outside the data's range"),
        ({"contrasts": {"x": "2 * x"}}, '"x" names more than one term'),
        ({"predict": {"p": {"arm": "bb", "x": 1}}}, '"arm" has no level "bb". Did you mean "b"?'),
        ({"predict": {"p": {"arm": "b", "x": "high"}}}, '"x" is numeric'),
        ({"predict": {"p": {"arm": "b", "x": 1, "z": 1}}}, 'the model does not use "z"'),
        ({"predict": {"p": {"arm": "b", "x": 1, "t": 1}}}, '"t" is the time'),
        ({"predict": {"p": {"arm": "b", "x": 1, "w": 0}}, "offset": "log(w)"}, "undefined at these values"),
        ({"band": "bonferroni", "bridge": {"derivative": 1, "bound": {"xx": 1}}}, 'there is no curve "xx"'),
        ({"band": "bonferroni", "bridge": {"derivative": 1, "bound": {"x": 1}}}, 'give a bound for "Intercept"'),
    ],
)
def test_bad_requests(keys, expected):
    with pytest.raises(StudyError, match=re.escape(expected)):
        run(FRAME, varying="arm + x", **keys)
