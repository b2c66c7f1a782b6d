import numpy as np
from scipy.optimize import rosen, rosen_der

from lvcm_steps.numerics.searches import minima, roots
from tests.comparing import assert_allclose, assert_array_equal


def test_roots_of_one_function_or_of_many():
    cubes = np.array([0.001, 2, 900])
    assert_allclose(roots(lambda x: cubes - x**3, np.zeros(3), np.full(3, 10.0), 1e-12), np.cbrt(cubes), rtol=1e-11)
    assert_allclose(roots(lambda x: x**3 - 2, 0.0, 10.0, 1e-12), np.cbrt(2))


def test_minima_keep_to_their_bounds_and_do_not_depend_on_each_other():
    def valley(points, members):
        return rosen(points.T), np.array([rosen_der(point) for point in points])

    starts, lower, upper = (
        np.array([[-1.2, 1], [0, 0], [3, -2]]),
        np.full(2, -5.0),
        np.array([[5, 5], [0.5, 5], [5, 5]]),
    )
    found = minima(valley, starts, lower, upper)
    assert_allclose(found, [[1, 1], [0.5, 0.25], [1, 1]], atol=1e-5)
    assert_array_equal(minima(valley, starts[2:], lower, upper[2:]), found[2:])
