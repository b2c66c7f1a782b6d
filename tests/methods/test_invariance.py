"""No result depends on row order, ids, or units and origins. Every table is compared, the bootstrap too."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.samples import cohort, parameters, run, trial

LIMITS = ["estimate", "lower", "upper", "band_lower", "band_upper", "boot_lower", "boot_upper"]
SPREADS = ["se", "boot_se"]
MODELS = {
    "default": ({}, {}),
    "wls": ({"method": "wls", "select": "cv", "knots": "quantile", "center": ["x", "z"]}, {}),
    "ar1": ({"correlation": "ar1", "select": "qic", "max_size": 6}, {"waves": 7}),
    "composite": ({"correlation": "composite", "size": 5}, {}),
    "binary": ({"family": "binomial", "response": "event", "correlation": "exchangeable", "max_size": 5}, {"waves": 6}),
    "fourier": ({"basis": "fourier", "select": "bic", "correlation": "exchangeable"}, {}),
    "kernel": ({"method": "kernel", "correlation": "exchangeable"}, {"waves": 7}),
    "penalized": ({"method": "penalized", "correlation": "exchangeable"}, {}),
    "two_step": ({"method": "two_step", "constant": None}, {}),
    "mixed": ({"method": "mixed", "max_size": 5}, {}),
}


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    keys, layout = MODELS[request.param]
    frame = cohort(list(MODELS).index(request.param), n=60, **layout)
    keys = {"constant": "z", "bootstrap": 20, "grid": 9} | keys
    return frame, keys, run(frame, **keys)


def assert_same(result, expected, factor=1, terms=("Intercept", "g", "x")):
    ours, theirs = (own.curves[own.curves["term"].isin(terms)] for own in (result, expected))
    assert_allclose(ours[LIMITS + SPREADS] / factor, theirs[LIMITS + SPREADS], atol=2e-6)
    assert ours["supported"].tolist() == theirs["supported"].tolist()
    ours, theirs = (own.tests[own.tests["term"].isin(terms)] for own in (result, expected))
    assert_allclose(ours["p_value"], theirs["p_value"], atol=1e-5)
    assert_allclose(result.coefficients["p_value"], expected.coefficients["p_value"], atol=1e-5)
    assert parameters(result).filter(like="size").equals(parameters(expected).filter(like="size"))
    assert result.selection["chosen"].equals(expected.selection["chosen"])


@pytest.mark.parametrize(
    "relabel",
    [lambda ids: ids, lambda ids: "s" + ids.astype(str), lambda ids: ids * 7919 % 101 + 0.5, pd.Categorical],
    ids=["same", "text", "scrambled", "categorical"],
)
def test_row_order_and_ids(case, relabel):
    frame, keys, expected = case
    result = run(frame.assign(id=relabel(frame["id"])).sample(frac=1, random_state=1), **keys)
    for table in ("curves", "coefficients", "parameters", "tests", "selection", "comparison"):
        pd.testing.assert_frame_equal(getattr(result, table), getattr(expected, table), rtol=1e-10)


@pytest.mark.parametrize(("unit", "origin"), [(365.25 * 86400, 1.7e9), (0.001, -5)])
def test_units_and_origin_of_time(case, unit, origin):
    frame, keys, expected = case
    result = run(frame.assign(t=frame["t"] * unit + origin), **keys)
    assert_same(result, expected)
    assert_allclose((result.curves["time"] - origin) / unit, expected.curves["time"], atol=1e-9)
    assert_allclose(result.comparison[["qic", "cv"]], expected.comparison[["qic", "cv"]], rtol=1e-6)


@pytest.mark.parametrize(("unit", "origin"), [(1e6, 0), (1e-4, 200), (3, -2e6)])
def test_units_and_origin_of_covariates(case, unit, origin):
    frame, keys, expected = case
    result = run(frame.assign(**{name: frame[name] * unit + origin for name in ("g", "x", "z")}), **keys)
    assert_same(result, expected, 1 / unit, ("g", "x"))
    assert_allclose(result.coefficients["estimate"] * unit, expected.coefficients["estimate"], atol=1e-6)
    assert_allclose(result.comparison[["qic", "cv"]], expected.comparison[["qic", "cv"]], rtol=1e-6)
    if origin == 0:
        assert_same(result, expected, terms=("Intercept",))


@pytest.mark.parametrize(("unit", "origin"), [(1e8, 0), (1e-7, 0), (1, 1e6)])
def test_units_and_origin_of_the_response(case, unit, origin):
    frame, keys, expected = case
    frame, unit, origin = (frame.assign(event=frame["event"] == 1), 1, 0) if "family" in keys else (frame, unit, origin)
    result = run(frame.assign(y=frame["y"] * unit + origin), **keys)
    assert_same(result, expected, unit, ("g", "x"))
    assert_allclose((result.curves["estimate"][:9] - origin) / unit, expected.curves["estimate"][:9], atol=1e-6)
    assert_allclose(result.comparison["cv"] / unit**2, expected.comparison["cv"], rtol=1e-6)


def test_an_interaction_does_not_bring_back_the_origin():
    frame = cohort(9, n=80)
    moved, expected = (run(own, varying="g * x", grid=9) for own in (frame.assign(x=frame["x"] + 50), frame))
    for term in ("x", "g:x"):
        ours, theirs = (own.curves[own.curves["term"] == term] for own in (moved, expected))
        assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], atol=1e-6)


@pytest.mark.parametrize(
    ("keys", "terms"),
    [
        ({"method": "componentwise", "varying": "1 + g + z"}, ["g", "z"]),
        ({"method": "transformation", "varying": "g + z"}, ["g", "z"]),
        (
            {"method": "change_point", "varying": None, "start": "s", "constant": "z", "random": "1 + after"},
            ["after", "z"],
        ),
    ],
    ids=["componentwise", "transformation", "change_point"],
)
def test_the_other_methods_ignore_order_ids_and_units(keys, terms):
    frame = trial(1, 80).assign(g=lambda own: own["id"] % 2)
    moved = frame.assign(
        id="s" + frame["id"].astype(str), t=frame["t"] * 30, s=frame["s"] * 30, z=frame["z"] + 500, y=frame["y"] * 1e3
    )
    tables = []
    for own, unit in (
        (frame, 1),
        (moved.sample(frac=1, random_state=0), 1 if keys["method"] == "transformation" else 1e3),
    ):
        result = run(own, grid=5, bootstrap=10, **keys)
        both = pd.concat([result.curves, result.coefficients])
        tables.append(both.loc[both["term"].isin(terms), ["estimate", "lower", "boot_se"]] / unit)
    assert_allclose(*tables, atol=1e-4)
