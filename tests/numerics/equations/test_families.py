import numpy as np
import pytest
from scipy import integrate

from lvcm_steps.numerics.equations.families import FAMILIES
from lvcm_steps.numerics.equations.family import VarianceFamily
from tests.comparing import assert_allclose


@pytest.mark.parametrize("name", [name for name, family in FAMILIES.items() if isinstance(family, VarianceFamily)])
def test_the_deviance_is_twice_the_quasi_likelihood_integral(name):
    family, response, mean = FAMILIES[name], np.array([0.2, 0.9]), np.array([0.6, 0.3])
    expected = [
        2 * integrate.quad(lambda at, y=y: (y - at) / family.variance(np.array(at)), fitted, y)[0]
        for y, fitted in zip(response, mean, strict=True)
    ]
    assert_allclose(family.deviance(response, mean), expected)
