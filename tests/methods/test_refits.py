"""A resample as counts equals a fit to copied and relabelled subjects."""

import numpy as np
import pytest

from lvcm_steps.inference.bootstrap import unit_counts
from tests.comparing import assert_allclose
from tests.samples import cohort, copies, method_of, run, trial

GRID = np.array([0.0, 2, 5])


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "wls", "weights": "w"},
        {"correlation": "independence", "offset": "z"},
        {"correlation": "exchangeable", "weights": "w"},
        {"correlation": "exchangeable", "rho": 0.3},
        {"correlation": "ar1"},
        {"correlation": "m_dependent"},
        {"correlation": "unstructured"},
        {"correlation": "exchangeable", "family": "binomial", "response": "event"},
        {"correlation": "independence", "family": "gamma", "response": "cost"},
    ],
    ids=lambda keys: "-".join(map(str, keys.values())),
)
def test_counts_equal_copies(keys):
    assert_counts_equal_copies(cohort(1, n=90, waves=6), keys | {"size": {"Intercept": 5, "g": 4, "x": 4}})


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "kernel", "bandwidth": {"Intercept": 2, "g": 3, "x": 4}},
        {"method": "kernel", "bandwidth": 3, "constant": "z", "correlation": "ar1", "rho": 0.5},
        {"method": "componentwise", "varying": "1 + g + z", "bandwidth": 3},
        {"method": "componentwise", "varying": "1 + g", "smoother": "spline", "penalty": 9, "weighting": "measurement"},
        {"method": "penalized", "penalty": 9, "correlation": "exchangeable", "rho": 0.3},
        {
            "method": "penalized",
            "penalty": 9,
            "correlation": "ar1",
            "rho": 0.3,
            "family": "binomial",
            "response": "event",
        },
        {"method": "two_step", "bandwidth": 3, "bin_weights": "equal"},
        {"method": "transformation", "bandwidth": 3, "bin_weights": "equal"},
    ],
    ids=lambda keys: "-".join(map(str, keys.values())),
)
def test_counts_equal_copies_for_the_smoothers(keys):
    assert_counts_equal_copies(cohort(1, n=90, waves=6), keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "mixed", "constant": "t + z", "random": "1 + t"},
        {"method": "mixed", "constant": "t", "serial": "exponential", "nugget": False},
        {"method": "change_point", "start": "s", "variant": "naive"},
        {"method": "change_point", "start": "s", "variant": "shared"},
        {"method": "change_point", "start": "s", "variant": "shared", "estimator": "two_stage"},
        {"method": "proportions", "response": "events", "trials": "total", "constant": "t", "random": "1 + t"},
    ],
    ids=lambda keys: "-".join(map(str, keys.values())),
)
def test_counts_equal_copies_with_the_variances_estimated_afresh(keys):
    frame = trial(1, 90).assign(total=60, events=lambda rows: rows["y"].clip(1, 59).round())
    # These refits stop within a few thousandths of a standard error.
    assert_counts_equal_copies(frame, keys | {"varying": None}, tolerance=3e-3)


def assert_counts_equal_copies(frame, keys, tolerance=1e-6):
    method = method_of(frame, grid=list(GRID), **keys)
    fit, terms = method.fit(method.select().tuning), method.design.terms
    counts = np.array([unit_counts(5, replicate, 90) for replicate in range(3)])
    loadings = np.vstack([fit.readout.loadings(term.name, GRID[: 3 if term.varying else 1]) for term in terms])
    for row, refit in zip(counts, fit.refit(counts), strict=True):
        result = run(copies(frame, method, row), grid=GRID, **keys)
        expected = [*result.curves.query("kind == 'term'")["estimate"], *result.coefficients["estimate"]]
        assert_allclose(loadings @ refit, expected, atol=tolerance)
