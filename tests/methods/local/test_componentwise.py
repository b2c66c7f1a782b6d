import numpy as np
import pytest

from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, run, table_of

FRAME = cohort(1, n=24, waves=9)
GRID = np.array([0, 3.3, 8])
MEAN_ROWS = len(FRAME) / 24
CASES = {
    "kernel": {"bandwidth": {"Intercept": 3, "g": 4, "z": 5}},
    "spline": {"smoother": "spline", "penalty": {"Intercept": 3, "g": 4, "z": 5}},
}


def twin(smoother, frame, times, derivative=0):
    columns, weights, time = twins.columns_of(frame, "g", "z"), twins.subject_weights(frame), frame["t"].to_numpy()
    products = (
        columns @ np.linalg.inv(columns.T @ (weights[:, None] * columns) / weights.sum()) * frame[["y"]].to_numpy()
    )
    curves = []
    for product, value in zip(products.T, (3, 4, 5), strict=True):
        if smoother == "kernel":
            ones = np.ones((len(time), 1))
            curves.append(
                [twins.local_fit(at, time, ones, product, value, 1, weights, derivative=derivative)[0] for at in times]
            )
        else:
            basis, roughness = twins.natural_spline(np.arange(9.0))
            weighted = basis(time).T * weights * MEAN_ROWS
            curves.append(
                basis(times, derivative)
                @ np.linalg.solve(weighted @ basis(time) + value * roughness, weighted @ product)
            )
    return np.transpose(curves)


@pytest.mark.parametrize("smoother", CASES)
def test_the_fit_its_cross_validation_and_its_jackknife_equal_explicit_refits(smoother):
    keys = {"method": "componentwise", "varying": "1 + g + z", "grid": GRID, **CASES[smoother]}
    result, whole, errors, deviations = run(FRAME, **keys), twin(smoother, FRAME, GRID), [], []
    for _, subject_rows in FRAME.groupby("id"):
        others = twin(smoother, FRAME.drop(subject_rows.index), [*GRID, *subject_rows["t"]])
        errors.append(
            np.mean((subject_rows["y"] - np.sum(twins.columns_of(subject_rows, "g", "z") * others[3:], axis=1)) ** 2)
        )
        deviations.append(whole - others[:3])
    assert_allclose(table_of(result), whole, atol=1e-8)
    assert result.comparison["cv"][0] == pytest.approx(np.mean(errors), rel=1e-8)
    assert_allclose(table_of(result, "se"), np.linalg.norm(deviations, axis=0), rtol=1e-7)
    assert_allclose(table_of(run(FRAME, derivative=1, **keys)), twin(smoother, FRAME, GRID, 1), atol=1e-8)


@pytest.mark.parametrize("keys", [{"inference": "sandwich"}, {"inference": "asymptotic", "degree": 0}])
def test_large_sample_errors_are_near_the_jackknifes_in_a_large_sample(keys):
    frame = cohort(2, n=1500).assign(y=lambda rows: rows["y"] - rows["y"].mean())
    keys = {"method": "componentwise", "varying": "1 + g + z", "grid": [3, 6], "bandwidth": 0.5} | keys
    found, expected = (table_of(run(frame, **keys | more), "se") for more in ({}, {"inference": "jackknife"}))
    assert_allclose(found, expected, rtol=0.02 if keys["inference"] == "sandwich" else 0.15)
