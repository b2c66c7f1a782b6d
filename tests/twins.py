"""Slow, obvious versions of the fast paths: dense matrices, loops over subjects and explicit refits."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, linalg, optimize, stats

MEANS = {
    "identity": lambda eta: eta,
    "log": np.exp,
    "logit": stats.logistic.cdf,
    "probit": stats.norm.cdf,
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "inverse": lambda eta: 1 / eta,
    "sqrt": np.square,
}
VARIANCES = {
    "gaussian": np.ones_like,
    "binomial": lambda mean: mean * (1 - mean),
    "poisson": lambda mean: mean,
    "gamma": np.square,
}


def truncated_powers(times, observed, size, degree=3, knots="equal"):
    observed = np.unique(observed)
    shares = np.linspace(0, 1, size - degree + 1)[1:-1]
    inner = np.quantile(observed, shares) if knots == "quantile" else observed[0] + shares * np.ptp(observed)
    times, scale = np.asarray(times, dtype=float), np.ptp(observed)
    powers = [((times - observed.mean()) / scale) ** power for power in range(degree + 1)]
    return np.column_stack(powers + [(times >= knot) * ((times - knot) / scale) ** degree for knot in inner])


def spline_design(frame, sizes, **basis):
    """Terms "Intercept" or columns of `frame`, each times its basis."""
    blocks = [
        truncated_powers(frame["t"], frame["t"], size, **basis) * (1 if term == "Intercept" else frame[[term]].values)
        for term, size in sizes.items()
    ]
    return np.hstack(blocks)


def spline_loadings(frame, sizes, grid, **basis):
    return linalg.block_diag(*(truncated_powers(grid, frame["t"], size, **basis) for size in sizes.values()))


def groups(frame):
    """Each subject's row positions, in order of time."""
    rows = frame.reset_index(drop=True).sort_values("t")
    return [subject_rows.index.to_numpy() for _, subject_rows in rows.groupby("id")]


def independence(rows, residuals, p):
    return lambda subject_rows: np.eye(len(subject_rows))


def exchangeable(rows, residuals, p):
    products = [
        residuals[j] * residuals[k] for subject_rows in rows for j in subject_rows for k in subject_rows if j < k
    ]
    rho = np.sum(products) / (len(products) - p)
    return lambda subject_rows: rho + (1 - rho) * np.eye(len(subject_rows))


def ar1(time):
    def estimate(rows, residuals, p):
        def matrix(subject_rows, rho):
            return rho ** np.abs(time[subject_rows][:, None] - time[subject_rows])

        def loss(rho):
            return sum(
                np.linalg.slogdet(matrix(subject_rows, rho))[1]
                + residuals[subject_rows] @ np.linalg.solve(matrix(subject_rows, rho), residuals[subject_rows])
                for subject_rows in rows
            )

        rho = optimize.minimize_scalar(loss, bounds=(1e-6, 0.99), options={"xatol": 1e-11}).x
        return lambda subject_rows: matrix(subject_rows, rho)

    return estimate


def by_wave(time, m=None):
    """m-dependent, or unstructured if m is None, for whole-number times."""

    def key(j, k):
        return abs(time[j] - time[k]) if m else (min(time[j], time[k]), max(time[j], time[k]))

    def estimate(rows, residuals, p):
        products = {}
        for j, k in ((j, k) for subject_rows in rows for j in subject_rows for k in subject_rows if j < k):
            products.setdefault(key(j, k), []).append(residuals[j] * residuals[k])
        rho = {name: np.sum(found) / (len(found) - (p if m else 0)) for name, found in products.items()}
        rho = {name: 0 if m and name > m else value for name, value in rho.items()}
        return lambda subject_rows: np.array(
            [[1 if j == k else rho[key(j, k)] for k in subject_rows] for j in subject_rows]
        )

    return estimate


def adjacent(time):
    """For whole-number times from 0."""

    def estimate(rows, residuals, p):
        whole = np.eye(int(time.max()) + 1)
        for visit in range(len(whole) - 1):
            pairs = [
                (j, k)
                for subject_rows in rows
                for j in subject_rows
                for k in subject_rows
                if time[j] == visit == time[k] - 1
            ]
            rho = sum(residuals[j] * residuals[k] for j, k in pairs) / (len(pairs) - p)
            whole[visit, visit + 1] = whole[visit + 1, visit] = rho
        return lambda subject_rows: whole[np.ix_(*[time[subject_rows].astype(int)] * 2)]

    return estimate


def known(matrix):
    return lambda rows, residuals, p: matrix


@dataclass
class DenseFit:
    beta: np.ndarray
    scale: float
    correlation: object
    covariance: dict
    mean: np.ndarray
    independence_information: np.ndarray


def gee(
    design,
    y,
    rows,
    correlation=independence,
    family="gaussian",
    link="identity",
    weights=1,
    offset=0,
    subject_weights=None,
):
    mean_of, p = MEANS[link], design.shape[1]
    used = np.concatenate(rows)
    subject_weights = np.ones(len(rows)) if subject_weights is None else subject_weights
    level = optimize.brentq(
        lambda eta: mean_of(np.float64(eta)) - y.mean(), 1e-3 if link in ("inverse", "sqrt") else -50, 50
    )
    beta = np.linalg.lstsq(design, np.full(len(y), level) - offset)[0]
    for structure in (independence, correlation):
        for _ in range(300):
            eta = design @ beta + offset
            mean, slope = mean_of(eta), (mean_of(eta + 1e-5) - mean_of(eta - 1e-5)) / 2e-5
            sd = np.sqrt(VARIANCES[family](mean) / weights)
            pearson, derivative = (y - mean) / sd, design * (slope / sd)[:, None]
            scale = np.sum(pearson[used] ** 2) / (len(used) - p)
            matrix = structure(rows, pearson / np.sqrt(scale), p)
            left = [
                e * derivative[subject_rows].T @ np.linalg.inv(matrix(subject_rows))
                for e, subject_rows in zip(subject_weights, rows, strict=True)
            ]
            information = [a @ derivative[subject_rows] for a, subject_rows in zip(left, rows, strict=True)]
            scores = [a @ pearson[subject_rows] for a, subject_rows in zip(left, rows, strict=True)]
            bread = np.linalg.inv(sum(information))
            step = bread @ sum(scores)
            beta = beta + step
            if np.abs(design @ step).max() < 1e-8:
                break
    downdates = np.array([np.linalg.solve(sum(information) - a, u) for a, u in zip(information, scores, strict=True)])
    covariance = {
        "model": scale * bread @ sum(e * a for e, a in zip(subject_weights, information, strict=True)) @ bread,
        "sandwich": bread @ sum(np.outer(u, u) for u in scores) @ bread,
        "jackknife": downdates.T @ downdates,
    }
    return DenseFit(beta, scale, matrix, covariance, mean_of(design @ beta + offset), derivative.T @ derivative)


def standard_errors(loadings, covariance):
    return np.sqrt(np.diag(loadings @ covariance @ loadings.T))


KERNELS = {
    "epanechnikov": lambda u: 0.75 * np.maximum(1 - u**2, 0),
    "biweight": lambda u: 15 / 16 * np.maximum(1 - u**2, 0) ** 2,
    "uniform": lambda u: 0.5 * (np.abs(u) <= 1),
    "gaussian": stats.norm.pdf,
}


def local_fit(at, time, columns, response, bandwidth, degree=1, weights=1, kernel="epanechnikov", derivative=0):
    root = np.sqrt(weights * KERNELS[kernel]((time - at) / bandwidth))
    design = np.hstack([columns * ((time - at) ** power)[:, None] for power in range(degree + 1)])
    coefficients = np.linalg.lstsq(design * root[:, None], (response.T * root).T)[0]
    return coefficients[derivative * columns.shape[1] :][: columns.shape[1]] * math.factorial(derivative)


def subject_weights(frame):
    return 1 / frame.groupby("id")["t"].transform("size").to_numpy()


def columns_of(frame, *names):
    return np.column_stack([np.ones(len(frame)), *(frame[name] for name in names)])


def natural_spline(knots):
    """The cardinal basis as a function of time, and the matrix of ∫β″², by Simpson's rule, which is exact for it."""
    basis = interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    pieces = [
        (basis(at, 2), share * np.diff(knots))
        for at, share in ((knots[:-1], 1 / 6), ((knots[:-1] + knots[1:]) / 2, 4 / 6), (knots[1:], 1 / 6))
    ]
    return basis, sum(values.T @ (widths[:, None] * values) for values, widths in pieces)
