"""The reference cases: values from R's packages, and from the papers' equations by brute force."""

import importlib.util
import itertools
import json

import numpy as np
import pandas as pd
import pytest

from lvcm_steps import fit
from lvcm_steps.study.registry import METHODS
from tests.samples import curve, parameters


@pytest.mark.parametrize("method", [name for name in METHODS if name != "distribution"])
def test_reference_cases(reference_data, method):
    """`distribution` has none here, and is held to R in test_frozen.py."""
    folder = reference_data.parent / "reference"
    spec = importlib.util.spec_from_file_location("check", folder / "check.py")
    check = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(check)
    listed = [case for name in ("cases", "additions") for case in json.loads((folder / f"{name}.json").read_text())]
    cases = [case for case in listed if case["keys"]["method"] == method]
    assert cases
    found = {
        case["name"]: check.differences(case, fit(check.load(case, reference_data), bootstrap=0, **case["keys"]))
        for case in cases
    }
    assert not list(itertools.chain(*found.values())), found


@pytest.fixture
def actg(reference_data):
    frame = pd.read_csv(reference_data / "actg315.csv")
    keys = {"subject": "patient", "time": "day", "method": "gee", "response": "log10_rna", "varying": "1 + cd4"}
    return lambda **more: fit(frame, bootstrap=0, **keys, **more)


def test_qic_on_one_scale_picks_the_measured_sizes_on_actg(actg):
    result = actg(degree=2, max_size=12, select="qic", correlation="independence", origin="zero")
    assert parameters(result)[["size[Intercept]", "size[cd4]"]].tolist() == [8, 11]


def test_the_gap_in_actg_is_not_supported(actg):
    slope = curve(actg(grid=[0, 7, 28, 84, 110, 120, 130, 168]), "cd4")
    assert slope["supported"].tolist() == [True] * 4 + [False] * 3 + [True]
    assert np.array_equal(slope["band_lower"].notna(), slope["supported"])
