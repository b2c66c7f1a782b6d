import numpy as np
import pytest
from scipy import integrate

from lvcm_steps.numerics import groups
from lvcm_steps.numerics.equations import row_blocks
from lvcm_steps.numerics.smoothing.kernels import KERNELS, Window
from tests.comparing import assert_allclose
from tests.samples import cohort, run
from tests.twins import KERNELS as TWINS


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernels_constants_equal_its_integrals(name):
    kernel = KERNELS[name]
    mass, roughness, variance = (
        integrate.quad(integrand, -kernel.reach, kernel.reach)[0]
        for integrand in (
            lambda u: kernel(np.array(u)),
            lambda u: kernel(np.array(u)) ** 2,
            lambda u: u**2 * kernel(np.array(u)),
        )
    )
    assert (mass, roughness) == pytest.approx((1, kernel.roughness))
    assert kernel.width == pytest.approx((15 * variance**2 / roughness) ** 0.2, abs=1e-3)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("bandwidth", [0.02, 0.4, 30])
def test_fast_window_sums_equal_the_definition_far_from_the_origin(name, bandwidth):
    random = np.random.default_rng(0)
    times, values, unit = np.sort(random.uniform(1e4, 1e4 + 3, 3000)), random.normal(1, 1, (3000, 2)), min(bandwidth, 3)
    found = Window(KERNELS[name], bandwidth, unit, 5).sums(times, values, times)[::97]
    gaps = times - times[::97, None]
    expected = np.stack([TWINS[name](gaps / bandwidth) * (gaps / unit) ** power @ values for power in range(5)], axis=1)
    assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize(
    "keys",
    [
        *({"correlation": name} for name in ("exchangeable", "ar1", "composite", "unstructured")),
        {"family": "poisson", "response": "count", "correlation": "exchangeable"},
        {"method": "penalized", "correlation": "ar1"},
        {"method": "mixed", "size": 4, "random": "1 + t"},
        {"method": "kernel"},
        {"method": "two_step"},
    ],
    ids=lambda keys: "-".join(map(str, keys.values())),
)
def test_blocks_of_subjects_give_what_one_block_gives(keys, monkeypatch):
    frame, keys = cohort(3, n=70, waves=6), keys | {"bootstrap": 6, "grid": 5}
    expected = run(frame, **keys)
    monkeypatch.setattr(groups, "BLOCK_VALUES", 1500)
    monkeypatch.setattr(row_blocks, "MOST_KEPT_VALUES", 0)
    found, columns = run(frame, **keys), ["estimate", "se", "band_upper", "boot_se"]
    assert_allclose(found.curves[columns], expected.curves[columns], atol=1e-6)
    assert_allclose(found.comparison["cv"], expected.comparison["cv"])
