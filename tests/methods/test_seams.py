"""The four places where the engine can be extended, each tried with something that no key asks for yet."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import optimize

from lvcm_steps.data.design.design import Design
from lvcm_steps.inference.bootstrap import resample, unit_counts
from lvcm_steps.methods.common import outcomes
from lvcm_steps.methods.common.covariance_choice import CovarianceChoice
from lvcm_steps.methods.local import one_step, partially_linear
from lvcm_steps.numerics.covariances.working import Variance
from lvcm_steps.numerics.equations.families import FAMILIES, Poisson
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.refits import RowWeights
from lvcm_steps.numerics.units import Units
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, copies, curve, method_of, parameters, run

FRAME = cohort(1, n=90, waves=6)
CONSTANT = {"varying": None, "constant": "1 + g + x"}
COLUMNS = twins.columns_of(FRAME, "g", "x")


@dataclass(frozen=True)
class QuadraticCounts(Poisson):
    excess: float = 0.0

    canonical_link = None

    def variance(self, mean):
        return mean + self.excess * mean**2

    def fitted_to(self, response, mean, precision):
        return QuadraticCounts(float(np.mean(((response - mean) ** 2 - mean) / mean**2)))


def test_a_family_estimates_and_reports_its_own_parameter(monkeypatch):
    monkeypatch.setitem(FAMILIES, "poisson", QuadraticCounts())
    result = run(FRAME, family="poisson", response="count", correlation="independence", **CONSTANT)
    counts = FRAME["count"].to_numpy()

    def equations(values):
        mean, excess = np.exp(COLUMNS @ values[:3]), values[3]
        moment = np.mean(((counts - mean) ** 2 - mean) / mean**2) - excess
        return np.append(COLUMNS.T @ ((counts - mean) / (1 + excess * mean)), moment)

    found = [*result.coefficients["estimate"], parameters(result)["excess"]]
    assert_allclose(found, optimize.fsolve(equations, [1, 0, 0, 0.5]), rtol=1e-6)


@dataclass(frozen=True)
class EarlyAndLate(Variance):
    is_late: np.ndarray

    def estimate(self, residuals):
        squares = residuals.values**2
        return np.array([np.sqrt(squares[self.is_late].mean() / squares[~self.is_late].mean())])

    def relative_sd(self, parameters):
        return np.where(self.is_late, parameters[0], 1)

    def describe(self, parameters):
        return {"late_sd": parameters[0]}


@pytest.mark.parametrize(("correlation", "rho"), [("independence", None), ("exchangeable", 0.3)])
def test_a_working_covariance_takes_a_variance(monkeypatch, correlation, rho):
    plain_model = CovarianceChoice.model

    def with_variance(self, name):
        return replace(plain_model(self, name), variance=EarlyAndLate(self.visits.time > 2))

    monkeypatch.setattr(CovarianceChoice, "model", with_variance)
    late = FRAME["t"].to_numpy() > 2
    frame = FRAME.assign(y=FRAME["y"] + 3 * late * np.random.default_rng(0).normal(size=len(late)))
    result = run(frame, correlation=correlation, rho=rho, **CONSTANT)

    sd = np.where(late, parameters(result)["late_sd"], 1)
    matrix = twins.known(lambda rows: (rho or 0) + (1 - (rho or 0)) * np.eye(len(rows)))
    twin = twins.gee(COLUMNS, frame["y"].to_numpy(), twins.groups(frame), matrix, weights=1 / sd**2)
    assert 2.5 < sd.max() < 4
    assert_allclose(result.coefficients["estimate"], twin.beta, rtol=1e-7)
    assert_allclose(result.coefficients["se"], np.sqrt(np.diag(twin.covariance["jackknife"])), rtol=1e-7)


SMOOTHERS = [
    {"method": "wls", "size": 4},
    {"correlation": "independence", "size": 4, "family": "binomial", "response": "event"},
    {"method": "kernel", "bandwidth": 3},
    {"method": "kernel", "bandwidth": 3, "constant": "z", "correlation": "independence"},
]


@pytest.mark.parametrize("keys", SMOOTHERS, ids=str)
def test_estimated_weights_are_estimated_again_in_each_resample(monkeypatch, keys):
    def by_rarity_of_visit(design, weighting):
        def estimate(counts):
            rows_in_wave = np.bincount(design.wave, design.subjects.spread(counts))
            return (rows_in_wave.mean() / rows_in_wave[design.wave]) ** 8

        return RowWeights(estimate(np.ones(design.subjects.count)), estimate)

    for module in (outcomes, one_step, partially_linear):
        monkeypatch.setattr(module, "row_weights", by_rarity_of_visit)
    grid = np.array([0.0, 2, 5])
    method = method_of(FRAME, grid=list(grid), **keys)
    fit, counts = method.fit(method.select().tuning), unit_counts(5, 0, 90)
    (refit,) = fit.refit(counts[None])
    expected = run(copies(FRAME, method, counts), grid=grid, **keys).curves.query("term == 'g'")["estimate"]
    assert_allclose(fit.readout.loadings("g", grid) @ refit, expected, atol=1e-5)


def sites_of_three(monkeypatch, **keys):
    """Makes each three subjects in the design's order one unit, and gives each row's site."""

    def in_threes(design):
        return Units(design.subjects, Groups.from_sizes(design.subjects.sizes.reshape(-1, 3).sum(axis=1)))

    subjects = method_of(FRAME, **keys).design.labels["subject"].unique()
    monkeypatch.setattr(Design, "units", property(in_threes))
    return FRAME["id"].map(dict(zip(subjects, np.arange(90) // 3, strict=True)))


def test_the_jackknife_leaves_out_units_while_the_correlation_stays_within_subjects(monkeypatch):
    sites = sites_of_three(monkeypatch, **CONSTANT)
    result = run(FRAME, correlation="exchangeable", rho=0.4, **CONSTANT)
    ids = FRAME["id"].to_numpy()
    matrix = twins.known(lambda rows: 0.4 * (ids[rows, None] == ids[rows]) + 0.6 * np.eye(len(rows)))
    twin = twins.gee(COLUMNS, FRAME["y"].to_numpy(), twins.groups(FRAME.assign(id=sites)), matrix)
    assert_allclose(result.coefficients["se"], np.sqrt(np.diag(twin.covariance["jackknife"])))


# Not the partially linear model: it centres its constant terms at a mean over subjects.
@pytest.mark.parametrize("keys", SMOOTHERS[:3], ids=str)
def test_without_a_correlation_a_unit_is_like_one_long_subject(monkeypatch, keys):
    keys = keys | {"varying": "1 + g"} | ({"weighting": "measurement"} if "method" in keys else {})
    sites = sites_of_three(monkeypatch, **keys)
    by_units = curve(run(FRAME, **keys), "g")[["estimate", "se", "lower"]]
    monkeypatch.undo()
    assert_allclose(by_units, curve(run(FRAME.assign(id=sites), **keys), "g")[by_units.columns], rtol=1e-6)


def test_a_resample_draws_whole_units(monkeypatch):
    sites_of_three(monkeypatch)
    method, drawn = method_of(FRAME), []
    resample(lambda counts: drawn.extend(counts) or [], method.design.units, 1, 1, range(5))
    counts = np.reshape(drawn, (5, 30, 3))
    assert (counts == counts[..., :1]).all()
    assert (counts[..., 0].sum(axis=1) == 30).all()
