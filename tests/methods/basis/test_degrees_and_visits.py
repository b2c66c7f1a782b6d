"""A degree for each term, the regression at each visit, and a correlation for each pair of neighbours."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from lvcm_steps import StudyError
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, message, number, parameters, run, table_of, with_dropout

GRID = np.array([0.7, 2.3, 3.9])
VISITS = cohort(2, n=120, waves=5)


def test_each_term_has_its_own_degree():
    frame, sizes, degrees = cohort(1, n=60), {"Intercept": 6, "g": 3, "x": 4}, (3, 1, 2)
    result = run(frame, size=sizes, degree={"g": 1, "x": 2}, correlation="independence", grid=GRID)
    time = frame["t"].to_numpy()

    def bases(at):
        return [twins.truncated_powers(at, time, *pair) for pair in zip(sizes.values(), degrees, strict=True)]

    design = np.hstack(
        [
            basis * column[:, None]
            for basis, column in zip(bases(time), twins.columns_of(frame, "g", "x").T, strict=True)
        ]
    )
    expected = linalg.block_diag(*bases(GRID)) @ np.linalg.lstsq(design, frame["y"])[0]
    assert_allclose(result.curves["estimate"], expected, rtol=1e-7)
    assert "of degree Intercept 3, g 1, x 2," in result.comparison["description"][0]


@pytest.mark.parametrize("method", ["gee", "wls", "mixed"])
def test_a_chosen_size_is_never_below_its_own_degree(method):
    result = run(cohort(1, n=60), method=method, degree={"g": 3, "x": 0})
    tried = pd.DataFrame(map(json.loads, result.selection.query("parameter == 'size'")["candidate"]))
    assert (tried["g"].min(), tried["x"].min()) == (4, 1)
    with pytest.raises(StudyError, match='size 3 of "g" is less than degree'):
        run(VISITS, method=method, degree={"g": 3}, size=3)


@pytest.mark.parametrize(
    ("keys", "twin"),
    [
        ({"method": "wls", "size": 3}, {}),
        ({"size": 3, "weights": "w"}, {}),
        ({"method": "penalized", "response": "event", "family": "binomial"}, {"family": "binomial", "link": "logit"}),
        ({"response": "count", "family": "poisson", "offset": "log(w)"}, {"family": "poisson", "link": "log"}),
    ],
)
def test_each_visit_has_its_own_regression_with_the_constant_terms_held(keys, twin):
    result = run(VISITS, constant="z", **keys)
    by_subject = keys.get("method") == "wls"
    for time, rows in VISITS.assign(each=twins.subject_weights(VISITS)).groupby("t"):
        offset = number(result, "z")["estimate"] * rows["z"] + ("offset" in keys) * np.log(rows["w"])
        expected = twins.gee(
            twins.columns_of(rows, "g", "x"),
            rows[keys.get("response", "y")].to_numpy(),
            twins.groups(rows),
            weights=rows["w"].to_numpy() if "weights" in keys else 1,
            offset=offset.to_numpy(),
            subject_weights=rows["each"].to_numpy() if by_subject else None,
            **twin,
        )
        found = result.raw[result.raw["time"] == time]
        assert_allclose(found["estimate"], expected.beta, atol=1e-6)
        assert_allclose(found["se"], np.sqrt(expected.covariance["sandwich"].diagonal()), rtol=1e-5)
        assert set(found["n"]) == {len(rows)}


def test_a_visit_with_no_finite_estimate_has_no_point():
    frame = VISITS.assign(event=VISITS["event"].mask((VISITS["t"] == 2) & (VISITS["g"] == 1), 0))
    frame = frame[(frame["t"] != 3) | (frame["g"] == 0)]
    result = run(frame, response="event", family="binomial", varying="1 + g", size=2)
    assert result.raw["time"].unique().tolist() == [0, 1, 4]


def test_irregular_times_get_points_only_if_asked():
    frame = cohort(1, n=80)
    assert run(frame, size=4).raw.empty
    assert run(VISITS, size=4, raw=False).raw.empty
    assert len(run(frame, size=4, raw=True).raw) == 18
    binned = run(frame, size=4, varying="1", raw=True, bin=5, correlation="independence").raw
    assert_allclose(
        binned[["time", "estimate"]], np.column_stack([[2.5, 7.5], frame.groupby(frame["t"] // 5)["y"].mean()])
    )


def test_with_a_size_for_each_visit_the_points_lie_on_the_curves_under_any_weights():
    frame = with_dropout().assign(grade=lambda rows: rows["y"].round().clip(-1, 2))
    for keys in ({"dropout": "previous"}, {"response": "grade", "family": "ordinal"}, {"censored": {"below": -0.5}}):
        result = run(frame, varying="1 + g", size=5, correlation="independence", grid=5, **keys)
        assert_allclose(result.raw["estimate"], result.curves["estimate"], atol=1e-5)


def test_adjacent_visits_each_have_a_correlation():
    sizes = {"Intercept": 4, "g": 4, "x": 4}
    result = run(VISITS, size=4, correlation="adjacent", inference="sandwich", grid=GRID)
    design, loadings = twins.spline_design(VISITS, sizes), twins.spline_loadings(VISITS, sizes, GRID)
    expected = twins.gee(design, VISITS["y"].to_numpy(), twins.groups(VISITS), twins.adjacent(VISITS["t"].to_numpy()))
    assert_allclose(table_of(result).T.ravel(), loadings @ expected.beta, atol=1e-6)
    assert_allclose(result.curves["se"], twins.standard_errors(loadings, expected.covariance["sandwich"]), rtol=1e-5)
    complete = next(rows for rows in twins.groups(VISITS) if len(rows) == 5)
    assert parameters(result)["rho[1,2]"] == pytest.approx(expected.correlation(complete)[1, 2], abs=1e-6)
    assert "adjacent" not in run(VISITS, size=4).selection["candidate"].tolist()


@pytest.mark.failing_fit
def test_adjacent_names_a_pair_of_visits_that_too_few_share():
    frame = VISITS[(VISITS["t"] != 2 + VISITS["g"]) | (VISITS["id"] < 4)]
    with pytest.warns(UserWarning, match="failed"):
        result = run(frame, varying="1", size=4, correlation="adjacent")
    assert "have both the visits 2 and 3" in message(result, "invalid_correlation")
