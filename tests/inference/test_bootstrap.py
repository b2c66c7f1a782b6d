import numpy as np
import pandas as pd
import pytest
from scipy import stats

from lvcm_steps.errors import FitError
from lvcm_steps.inference.bootstrap import resample, summarize, unit_counts
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.units import Units
from lvcm_steps.stages import model as stages
from tests.comparing import assert_allclose
from tests.samples import cohort, message, method_of, run

FRAME = cohort(1, n=60)


def test_the_bootstrap_of_a_mean_equals_resampling_the_subjects_means():
    keys = {"method": "wls", "varying": None, "constant": "1", "bootstrap": 300, "seed": 4, "level": 0.9}
    design = method_of(FRAME, **keys).design
    means = design.subjects.sum(design.response) / design.subjects.sizes
    draws = [unit_counts(4, replicate, 60) @ means / 60 for replicate in range(300)]
    row = run(FRAME, inference="bootstrap", **keys).coefficients.iloc[0]
    se = np.std(draws, ddof=1)
    assert row[["boot_se", "boot_lower", "boot_upper"]].tolist() == pytest.approx(
        [se, *np.quantile(draws, [0.05, 0.95])]
    )
    assert row[["lower", "upper"]].tolist() == pytest.approx(stats.norm.interval(0.9, means.mean(), se))


def test_bootstrap_errors_agree_with_the_sandwich_in_a_large_study():
    curves = run(cohort(2, n=600), size=5, correlation="exchangeable", inference="sandwich", bootstrap=1000).curves
    assert_allclose(curves["boot_se"], curves["se"], rtol=0.12)


def test_chunks_do_not_matter_and_the_seed_does():
    method = method_of(FRAME, size=4, correlation="exchangeable")
    fit = method.fit(method.select().tuning)
    whole = stages.bootstrap(method, fit, range(30))
    parts = np.concatenate(
        [stages.bootstrap(method, fit, range(*ends)).coefficients for ends in ((0, 1), (1, 13), (13, 30))]
    )
    assert_allclose(parts, whole.coefficients, rtol=1e-11)
    first, second = (run(FRAME, size=4, bootstrap=30, seed=seed).curves["boot_se"] for seed in (1, 2))
    assert not np.allclose(first, second)


@pytest.mark.parametrize(
    "keys",
    [
        {"correlation": "independence"},
        {"correlation": "exchangeable"},
        {"correlation": "ar1"},
        {"correlation": "exchangeable", "family": "poisson", "response": "count"},
    ],
)
def test_a_rare_level_costs_only_its_own_resamples(keys):
    frame = FRAME.assign(rare=FRAME["id"].isin([1, 2]))
    keys = keys | {"varying": "1", "constant": "rare + z", "size": 4, "bootstrap": 100}
    rare = method_of(frame, **keys).design.labels["subject"].drop_duplicates().isin([1, 2]).to_numpy()
    missed = sum(not unit_counts(1, replicate, 60)[rare].any() for replicate in range(100))
    result = run(frame, **keys)
    assert missed > 5
    assert result.coefficients["boot_n"].tolist() == [100 - missed, 100]
    assert (result.curves["boot_n"] == 100).all()
    assert f"In {missed} of 100 bootstrap resamples" in message(result, "bootstrap_incomplete")


def test_a_level_separated_in_a_resample_does_not_break_the_others():
    frame = FRAME.assign(rare=FRAME["id"] <= 3)
    frame["event"] = frame["event"].where(~frame["rare"], frame["id"] == 1).astype(int)
    keys = {"family": "binomial", "response": "event", "correlation": "independence"}
    table = run(frame, varying=None, constant="rare + x", bootstrap=100, **keys).coefficients.set_index("term")
    assert table.at["x", "boot_n"] == 100
    assert 50 < table.at["rare", "boot_n"] < 80
    assert table.at["rare", "boot_se"] < 3


def test_failed_resamples_are_counted_and_too_many_leave_no_interval():
    def refit(counts):
        return [FitError("not_converged", "") if row[0] == 0 else row[:1] for row in counts]

    resamples = resample(refit, Units.of_subjects(Groups.from_sizes(np.ones(50, dtype=int))), 1, 1, range(200))
    failed = sum(unit_counts(1, replicate, 50)[0] == 0 for replicate in range(200))
    assert (
        f"{failed} of 200 bootstrap resamples failed (not converged: {failed})"
        in resamples.notices(np.zeros(1))[0].message
    )
    assert summarize(resamples.values(np.ones((1, 1))), 0.95)["boot_n"] == [200 - failed]
    assert pd.isna(summarize(np.array([[1, 2, np.nan, np.nan, np.nan]]), 0.95)["boot_lower"]).all()


def test_without_a_bootstrap_its_columns_are_null():
    assert run(FRAME, size=4).curves.filter(like="boot_").isna().all(axis=None)


def test_a_bootstrap_that_is_much_wider_than_the_interval_is_flagged():
    frame = cohort(0, n=60).assign(y=lambda rows: rows["y"] + 3 * np.sin(rows["id"]))
    keys = {"varying": None, "constant": "1", "correlation": "independence", "bootstrap": 200}
    assert "bootstrap_wider" in run(frame, inference="model", **keys).warnings["code"].tolist()
    assert "bootstrap_wider" not in run(frame, **keys).warnings["code"].tolist()
