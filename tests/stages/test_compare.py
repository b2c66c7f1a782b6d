import pickle

import numpy as np
import pytest
from scipy import stats

from lvcm_steps.errors import FitError
from lvcm_steps.methods.basis.method import BasisFit
from lvcm_steps.stages.compare import NamedRun, compare
from lvcm_steps.stages.model import run_model
from lvcm_steps.stages.tables import COLUMNS
from tests.comparing import assert_allclose, assert_same_tables
from tests.samples import cohort, message, method_of, run

FRAME = cohort(1, n=60)


def test_models_are_ranked_only_on_the_same_rows_and_share_one_scale():
    keys = {
        "small": {"size": 2},
        "large": {"size": 7},
        "kernel": {"method": "kernel", "bandwidth": 4},
        "other": {"response": "cost", "size": 4},
    }
    runs = [NamedRun(name, "y", run_model(method_of(FRAME, correlation="independence", **keys[name]))) for name in keys]
    table, alone = compare(runs).comparison.set_index("model"), compare(runs[:1]).comparison.iloc[0]
    assert table["group"].tolist() == [1, 1, 1, 2]
    assert table["cv_rank"].tolist() == [*table["cv"].iloc[:3].rank(), 1]
    assert table.at["small", "qic_scale"] == table.at["large", "qic_scale"] != alone["qic_scale"]
    assert table.at["small", "qic"] * table.at["small", "qic_scale"] == pytest.approx(alone["qic"] * alone["qic_scale"])


def test_the_diagnostics_find_an_outlying_subject_and_a_wrong_correlation():
    frame = cohort(2, n=300, waves=5)
    result = run(frame.assign(y=frame["y"] + 6 * (frame["id"] == 17)), size=4, correlation="ar1", rho=0.2)
    assert result.diagnostics.query("figure == 'influence'")["label"].iloc[0] == "17"
    lags = result.diagnostics.query("figure == 'correlation'").pivot(index="x", columns="series", values="y")
    assert_allclose(lags["observed"], 0.5, atol=0.17)
    assert_allclose(lags["assumed"], 0.2 ** lags.index.to_numpy(), atol=1e-12)
    assert np.abs(result.diagnostics.query("figure == 'residuals'")["y"]).max() < 0.5


def test_the_normal_quantile_plot_is_the_sorted_residuals_of_a_gaussian_model():
    frame = cohort(2, n=150).assign(y=lambda rows: np.exp(rows["y"]))
    result = run(frame, size=4, correlation="independence")
    points = result.diagnostics.query("figure == 'normality' and series == 'residuals'")
    ranks = np.rint(stats.norm.cdf(points["x"]) * len(frame) - 0.5).astype(int)
    assert_allclose(points["y"], np.sort(stats.zscore(result.fitted["residual"].to_numpy()))[ranks])
    assert (ranks[0], ranks[-1]) == (0, len(frame) - 1)
    assert "normality" not in run(frame, response="event", family="binomial", size=4).diagnostics["figure"].tolist()


def test_a_result_is_whole_after_pickling_and_names_its_tables():
    result = run(FRAME, size=4)
    copy = pickle.loads(pickle.dumps(result))
    assert_same_tables(*({name: getattr(version, name) for name in COLUMNS} for version in (copy, result)))
    assert copy.summary() == result.summary()
    assert {*COLUMNS, "predict"} <= set(dir(result))
    with pytest.raises(AttributeError, match='Did you mean "curves"'):
        _ = result.curve


@pytest.mark.failing_fit
def test_diagnostics_that_fail_say_why_and_leave_the_fit_standing(monkeypatch):
    def fail(*_):
        raise FitError("singular", "A window is singular.")

    monkeypatch.setattr(BasisFit, "details", fail)
    result = run(FRAME, size=4)
    assert message(result, "no_cv").endswith("no diagnostics. A window is singular.")
    assert result.comparison["status"].item() == "ok"
    assert result.diagnostics.empty
