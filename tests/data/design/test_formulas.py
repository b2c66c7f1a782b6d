"""Each formula against the same model with its columns computed beforehand."""

import numpy as np
import pytest

from lvcm_steps import StudyError
from tests.comparing import assert_allclose
from tests.samples import cohort, curve, message, run

FRAME = cohort(0)
X = FRAME["x"]
KEYS = {"varying": "1", "size": 4, "correlation": "independence", "grid": 3}
NUMBERS = ["estimate", "se"]


@pytest.mark.parametrize(
    ("term", "function"),
    [
        ("I(x - x.mean())", lambda x: x - X.mean()),
        ("I(x > x.median())", lambda x: 1.0 * (x > X.median())),
        ("I(x / x.max())", lambda x: x / X.max()),
        ("I(x.min() ** 2 * x)", lambda x: X.min() ** 2 * x),
        ("I((x - np.mean(x)) / np.std(x))", lambda x: (x - X.mean()) / X.std(ddof=0)),
        ("I(x > x.quantile([0.2, 0.9]).iloc[1])", lambda x: 1.0 * (x > X.quantile(0.9))),
        ("scale(np.abs(x - x.mean()))", lambda x: abs(x - X.mean())),
        ("center(x)", lambda x: x),
    ],
)
def test_a_profile_is_read_with_the_summaries_of_the_data(term, function):
    result = run(FRAME, constant=term, predict={"low": {"x": 0.5}, "high": {"x": 3}}, **KEYS)
    profiles = {"low": {"v": function(0.5)}, "high": {"v": function(3)}}
    expected = run(FRAME.assign(v=function(X)), constant="v", predict=profiles, **KEYS)
    for name in profiles:
        assert_allclose(curve(result, name)[NUMBERS], curve(expected, name)[NUMBERS])


def test_so_is_its_offset():
    keys = KEYS | {"family": "poisson", "response": "count"}
    result = run(FRAME, offset="log(w / w.mean())", predict={"p": {"w": 2}}, **keys)
    expected = run(FRAME.eval("v = w / w.mean()"), offset="log(v)", predict={"p": {"v": 2 / FRAME["w"].mean()}}, **keys)
    assert_allclose(curve(result, "p")[NUMBERS], curve(expected, "p")[NUMBERS])


@pytest.mark.parametrize("keys", [{"constant": "I(x.rank())"}, {"constant": "I(x.cumsum())"}, {"offset": "x.rank()"}])
def test_a_profile_cannot_settle_what_depends_on_other_rows(keys):
    with pytest.raises(StudyError, match="depends on other rows than its own"):
        run(FRAME, predict={"p": {"x": 1}}, **KEYS, **keys)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("z + z^2", "z + I(z**2)"),
        ("z + z**2 + z ^ 3", "z + I(z**2) + I(z**3)"),
        ("z * z", "z + I(z**2)"),
        ("z + z:z", "z + I(z**2)"),
        ("g * (z + z^2)", "g * (z + I(z**2))"),
        ("log(w) + log(w)^2", "log(w) + I(log(w)**2)"),
        ("(z - 1)^2", "I((z - 1)**2)"),
    ],
)
def test_a_power_is_fitted_and_said(written, meant):
    result, expected = (run(FRAME, constant=formula, **KEYS) for formula in (written, meant))
    assert result.coefficients["term"].tolist() == expected.coefficients["term"].tolist()
    assert_allclose(result.coefficients[NUMBERS], expected.coefficients[NUMBERS])
    assert "was read as" in message(result, "power_read")
    assert "power_read" not in set(expected.warnings["code"])


def test_the_power_of_a_sum_is_a_crossing():
    assert run(FRAME, constant="(z + x)^2", **KEYS).coefficients["term"].tolist() == ["z", "x", "z:x"]


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("I(x > 2.5)", X > 2.5),
        ("I((x - 1.5) * (x > 1.5))", np.maximum(X - 1.5, 0)),
        ("np.maximum(x, 1.5)", np.maximum(X, 1.5)),
        ("I(x.between(1, 2))", X.between(1, 2)),
        ("np.abs(x - 2)", abs(X - 2)),
        ("I(arm == 'a' & x > 1)", (FRAME["arm"] == "a") & (X > 1)),
    ],
)
def test_a_threshold_on_a_centred_column_is_in_its_own_units(term, values):
    keys = KEYS | {"center": ["x"]}
    profile = {"x": X[7]} | ({"arm": FRAME["arm"][7]} if "arm" in term else {})
    result = run(FRAME, constant=f"x + {term}", predict={"p": profile}, **keys)
    expected = run(
        FRAME.assign(v=1.0 * values), constant="x + v", predict={"p": {"x": X[7], "v": 1.0 * values[7]}}, **keys
    )
    assert result.coefficients["term"].tolist() == ["x", term]
    assert_allclose(result.coefficients[NUMBERS], expected.coefficients[NUMBERS])
    assert_allclose(curve(result, "p")[NUMBERS], curve(expected, "p")[NUMBERS])
    assert "own units, not centred" in message(result, "not_centred")


def test_a_square_is_that_of_the_centred_column():
    mean = FRAME.groupby("id")["z"].first().mean()
    result = run(FRAME, constant="z + I(z^2)", center=["z"], **KEYS)
    expected = run(FRAME.assign(z=FRAME["z"] - mean), constant="z + I(z**2)", **KEYS)
    assert_allclose(result.coefficients[NUMBERS], expected.coefficients[NUMBERS])
