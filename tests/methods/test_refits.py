"""A resample as counts equals a fit to copied and relabelled subjects."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from lvcm_steps.inference.bootstrap import subject_counts
from tests.samples import cohort, method_of, run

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
    frame, keys = cohort(1, n=90, waves=6), keys | {"size": {"Intercept": 5, "g": 4, "x": 4}}
    method = method_of(frame, **keys)
    tuning = method.select().tuning
    counts = np.array([subject_counts(5, replicate, 90) for replicate in range(3)])
    loadings = np.vstack([method.readout(tuning).loadings(term, GRID) for term in method.design.varying])
    ids = method.design.labels["subject"].unique()
    for row, refit in zip(counts, method.refit(tuning, method.estimate(tuning), counts), strict=True):
        drawn = np.repeat(ids, row.astype(int))
        copies = pd.concat([frame[frame["id"] == label].assign(id=new) for new, label in enumerate(drawn)])
        assert_allclose(loadings @ refit, run(copies, grid=GRID, **keys).curves["estimate"], atol=1e-6)
