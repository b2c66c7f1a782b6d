"""Agreement with geepack, from values frozen by make_frozen.R."""

import json
from pathlib import Path

import pytest

from lvcm_steps import fit
from tests.comparing import assert_allclose

CASES = json.loads(Path(__file__).with_name("frozen.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(case["keys"].values()))
def test_ordinary_gee_equals_geepack(macs, case):
    frame = macs.assign(low=macs["cd4"] < 25, cells=macs["cd4"].round(), total=100, w=macs["age"] / 30)
    keys = {"constant": "visit + smoke + precd4", "correlation": "exchangeable", "rho": 0.4, "inference": "sandwich"}
    table = fit(frame, subject="id", method="gee", bootstrap=0, **keys, **case["keys"]).coefficients
    assert_allclose(table["estimate"], case["estimate"], rtol=1e-6)
    assert_allclose(table["se"], case["se"], rtol=1e-6)
