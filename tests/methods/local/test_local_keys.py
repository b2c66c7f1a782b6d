"""A user's weights, a kernel for each term, the centring's bandwidth, percentile bands, and ML within backfitting."""

import numpy as np
import pytest
from scipy import linalg, optimize

from lvcm_steps import StudyError
from lvcm_steps.inference.bootstrap import unit_counts
from tests import twins
from tests.comparing import assert_allclose
from tests.samples import cohort, copies, curve, method_of, number, parameters, run, table_of

FRAME = cohort(1, n=30, rows=(3, 7)).assign(v=lambda rows: 1 + 3 * rows["g"] + rows["id"] % 3).sort_values(["id", "t"])
TIME, Y = FRAME["t"].to_numpy(), FRAME["y"].to_numpy()
GRID = np.array([0.7, 4.321, 9.2])


def test_weights_multiply_the_weighting_and_each_term_has_its_kernel():
    keys = {"kernel": {"g": "gaussian", "x": "uniform"}, "bandwidth": 3, "weights": "w"}
    result, weights = (
        run(FRAME, method="kernel", grid=GRID, **keys),
        twins.subject_weights(FRAME) * FRAME["w"].to_numpy(),
    )
    expected = [
        [twins.local_fit(at, TIME, twins.columns_of(FRAME, "g", "x"), Y, 3, 1, weights, name)[term] for at in GRID]
        for term, name in enumerate(["epanechnikov", "gaussian", "uniform"])
    ]
    assert_allclose(table_of(result).T, expected, atol=1e-9)
    assert "gaussian for g" in result.comparison["description"][0]


@pytest.mark.parametrize("method", ["kernel", "componentwise", "two_step", "transformation"])
def test_a_term_has_the_curve_and_the_error_that_its_kernel_gives_alone(method):
    keys = {"method": method, "varying": "1 + g + z", "bandwidth": 4, "origin": "zero", "grid": GRID}
    frame = cohort(2, n=150)
    mixed = run(frame, kernel={"g": "gaussian"}, **keys)
    for term, kernel in (("g", "gaussian"), ("z", "epanechnikov")):
        alone = run(frame, kernel=kernel, **keys)
        assert_allclose(curve(mixed, term)[["estimate", "se"]], curve(alone, term)[["estimate", "se"]], rtol=1e-7)
    chosen = run(frame, **keys | {"bandwidth": "auto", "kernel": {"g": "gaussian"}})
    assert curve(chosen, "g")["band_upper"].notna().all()


def componentwise(frame):
    by_subject = frame.groupby("id").first()
    covariates = twins.columns_of(by_subject, "g")
    inverse = np.linalg.inv(covariates.T @ (covariates * by_subject[["v"]].to_numpy()) / by_subject["v"].sum())
    products, weights = (
        twins.columns_of(frame, "g") @ inverse * frame[["y"]].to_numpy(),
        twins.subject_weights(frame) * frame["v"],
    )
    return np.array(
        [
            twins.local_fit(at, frame["t"].to_numpy(), np.ones((len(frame), 1)), products, 4, 1, weights.to_numpy())[0]
            for at in GRID
        ]
    )


def test_componentwise_weighs_the_covariates_moments_too():
    keys = {"method": "componentwise", "varying": "1 + g", "bandwidth": 4, "weights": "v"}
    result, whole = run(FRAME, grid=GRID, **keys), componentwise(FRAME)
    assert_allclose(table_of(result), whole)
    falls = [whole - componentwise(FRAME[FRAME["id"] != one]) for one in FRAME["id"].unique()]
    assert_allclose(table_of(result, "se"), np.linalg.norm(falls, axis=0), rtol=1e-7)
    method, counts = method_of(FRAME, grid=GRID, **keys), unit_counts(1, 0, 30)
    fit = method.fit(method.select().tuning)
    refitted = fit.readout.loadings("g", GRID) @ fit.refit(counts[None])[0]
    assert_allclose(refitted, componentwise(copies(FRAME, method, counts))[:, 1], rtol=1e-7)
    with pytest.raises(StudyError, match="for each subject"):
        run(FRAME, **keys | {"weights": "w"})


def test_the_centring_takes_its_own_bandwidth():
    closeness = twins.KERNELS["epanechnikov"]((TIME - TIME[:, None]) / 1.5) * twins.subject_weights(FRAME)
    by_hand = FRAME.assign(x=FRAME["x"] - closeness @ FRAME["x"].to_numpy() / closeness.sum(axis=1))
    keys = {"method": "kernel", "bandwidth": 4, "grid": GRID}
    result = run(FRAME, center=["x"], center_bandwidth={"x": 1.5}, **keys)
    assert_allclose(table_of(result), table_of(run(by_hand, **keys)), atol=1e-8)
    assert parameters(result)["center_bandwidth[x]"] == 1.5
    with pytest.raises(StudyError, match="is centred on one mean"):
        run(FRAME, varying="1 + z", center=["z"], center_bandwidth={"z": 1})


def test_a_percentile_band_is_bonferroni_on_explicit_resamples():
    keys = {"method": "kernel", "varying": "1", "bandwidth": 3, "grid": GRID, "level": 0.8, "band": "percentile"}
    method, nodes = method_of(FRAME, **keys, bootstrap=60), np.linspace(TIME.min(), TIME.max(), 5)

    def refit(replicate):
        rows = copies(FRAME, method, unit_counts(1, replicate, 30))
        data = rows["t"].to_numpy(), np.ones((len(rows), 1)), rows["y"].to_numpy()
        return [twins.local_fit(at, *data, 3, 1, twins.subject_weights(rows))[0] for at in (*GRID, *nodes)]

    refits, band = np.array([refit(replicate) for replicate in range(60)]), ["band_lower", "band_upper"]
    result = run(FRAME, bootstrap=60, **keys)
    assert_allclose(result.curves[band].T, np.quantile(refits[:, :3], [0.1 / 3, 1 - 0.1 / 3], axis=0))
    assert result.visits["band_lower"].notna().any()
    frame = run(FRAME, bootstrap=60, bridge={"derivative": 2, "bound": 0, "intervals": 4}, **keys).curves
    limits = np.quantile(refits[:, 3:], [0.02, 0.98], axis=0)
    assert_allclose(frame[band].T, [np.interp(GRID, nodes, side) for side in limits])
    with pytest.raises(StudyError, match='needs "bootstrap: 30" or more'):
        run(FRAME, bootstrap=29, **keys)


@pytest.mark.parametrize("estimator", ["ml", "reml"])
@pytest.mark.parametrize("correlation", ["exchangeable", "ar1"])
def test_backfitting_by_likelihood_ends_where_the_dense_algorithm_does(estimator, correlation):
    weights, constant = twins.subject_weights(FRAME), FRAME[["x", "z"]].to_numpy()
    constant = constant - np.average(constant, axis=0, weights=weights)
    smoother = np.array(
        [twins.local_fit(at, TIME, np.ones((len(Y), 1)), np.eye(len(Y)), 3, 1, weights)[0] for at in TIME]
    )
    gaps = [np.abs(np.subtract.outer(TIME[rows], TIME[rows])) for rows in twins.groups(FRAME)]
    residual_df = len(Y) - 2 * (estimator == "reml")

    def profiled(rho, target):
        blocks = [rho ** (50 * gap if correlation == "ar1" else gap > 0) for gap in gaps]
        inverse = linalg.block_diag(*map(np.linalg.inv, blocks))
        information = constant.T @ inverse @ constant
        gamma = np.linalg.solve(information, constant.T @ inverse @ target)
        scale = (target - constant @ gamma) @ inverse @ (target - constant @ gamma) / residual_df
        determinants = (estimator == "reml") * np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
        return residual_df * np.log(scale) + determinants, gamma, scale

    gamma = np.zeros(2)
    for _ in range(12):
        target = Y - smoother @ (Y - constant @ gamma)
        rho = optimize.minimize_scalar(
            lambda rho, y=target: profiled(rho, y)[0], bounds=(1e-9, 0.9), options={"xatol": 1e-10}
        ).x
        _, gamma, scale = profiled(rho, target)
    keys = {"varying": "1", "constant": "x + z", "bandwidth": 3, "correlation": correlation, "estimator": estimator}
    result = run(FRAME, method="kernel", **keys)
    assert_allclose(
        parameters(result)[["rho", "scale"]], [rho ** (50 if correlation == "ar1" else 1), scale], rtol=1e-3
    )
    assert number(result, "x")["estimate"] == pytest.approx(gamma[0], abs=1e-5)


def test_the_likelihood_finds_a_known_composite_correlation():
    random, time = np.random.default_rng(3), np.arange(8.0)
    root = np.linalg.cholesky(0.3 + 0.4 * 0.5 ** np.abs(time - time[:, None]) + 0.3 * np.eye(8))
    frame = cohort(0, n=700, rows=(8, 8)).assign(t=np.tile(time, 700))
    frame["y"] = np.sin(frame["t"] / 3) + frame["x"] + (random.normal(size=(700, 8)) @ root.T).ravel()
    result = run(
        frame, method="kernel", varying="1", constant="x", bandwidth=2, correlation="composite", estimator="reml"
    )
    assert_allclose(parameters(result)[["a", "b", "rho", "scale"]], [0.3, 0.4, 0.5, 1], atol=0.09)
