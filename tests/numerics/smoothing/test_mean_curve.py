import numpy as np
import pytest

from lvcm_steps.numerics.smoothing.mean_curve import MeanCurve
from tests.comparing import assert_allclose
from tests.samples import cohort, method_of


def local_mean(at, time, values, weights, bandwidth):
    return np.average(values, weights=weights * np.maximum(1 - ((time - at) / bandwidth) ** 2, 0))


@pytest.mark.parametrize("bandwidth", [0.8, 3, 11])
def test_prefix_sums_equal_explicit_means_and_refits(bandwidth):
    design = method_of(cohort(3)).design
    subjects, time, values = design.subjects, design.time + 2000, design.response + 1e4
    weights, smoother = subjects.equal_weights, MeanCurve(subjects, time, values)
    expected = [local_mean(at, time, values, weights, bandwidth) for at in time]
    assert_allclose(smoother.at(time, bandwidth), expected, atol=1e-9, rtol=0)
    held = [
        local_mean(at, time, values, weights * (subjects.index != subject), bandwidth)
        for at, subject in zip(time, subjects.index, strict=True)
    ]
    assert smoother.cross_validation(bandwidth) == pytest.approx(weights @ (values - held) ** 2, rel=1e-9)


def test_a_bandwidth_that_cannot_predict_is_never_chosen():
    frame = cohort(3)
    frame.loc[0, "t"] = 20
    design = method_of(frame).design
    smoother = MeanCurve(design.subjects, design.time, design.response)
    assert np.isnan(smoother.cross_validation(5))
    assert smoother.best_bandwidth() > 10
