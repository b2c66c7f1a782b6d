"""A random intercept, a serial process and measurement error together (Diggle 1988)."""

import numpy as np
import scipy
from scipy.linalg.lapack import dpttrf, dpttrs

from lvcm_steps.numerics.arrays import Floats, Ints, diagonals
from lvcm_steps.numerics.covariances.correlation import MOST_CORRELATED, Correlation, Residuals
from lvcm_steps.numerics.covariances.patterns import PatternLikelihood, Patterns
from lvcm_steps.numerics.covariances.whitening import CompositeWhitener, Whitener, innovation_covariance
from lvcm_steps.numerics.groups import Groups
from lvcm_steps.numerics.searches import minima

_NO_CORRELATION = 1e-4
_LOG_RATES = (-3.0, 6.0)
_START = (0.6, 0.5, 1.0)


class Composite(Correlation):
    """a + b·ρ^|t − s| off the diagonal, with a, b ≥ 0 and a + b < 1.

    The parameters are a + b, the share b/(a + b), and the log of the decay rate over the mean follow-up.
    They maximise the Gaussian pseudo-likelihood of the independence fit's residuals.
    """

    name = "composite"

    def __init__(self, subjects: Groups, time: Floats, fixed_rho: float | None = None) -> None:
        self._subjects = subjects
        spans = time[subjects.offsets[1:] - 1] - time[subjects.first_rows]
        self.unit = float(spans[spans > 0].mean())
        self._gaps = np.diff(time, prepend=time[0]) * subjects.follows / self.unit
        self._fixed_rho = fixed_rho

    @property
    def is_iterated(self) -> bool:
        return False

    def bounds(self) -> list[tuple[float, float]]:
        rates = _LOG_RATES if self._fixed_rho is None else (np.log(-np.log(self._fixed_rho) * self.unit),) * 2
        return [(0, MOST_CORRELATED), (0, 1), rates]

    def estimate(self, residuals: Residuals) -> Floats:
        bounds = self.bounds()
        start = np.clip(_START, *np.transpose(bounds))
        # Any point within the bounds is a valid working correlation, so an early stop costs efficiency only.
        options = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": 100}
        return scipy.optimize.minimize(
            self.loss, start, (residuals,), "L-BFGS-B", jac=True, bounds=bounds, options=options
        ).x

    def loss(self, parameters: Floats, residuals: Residuals) -> tuple[float, Floats]:
        """log(Σ rᵀR⁻¹r) + Σ log|R| / N, the pseudo-likelihood with the scale profiled out, and its gradient.

        Without the intercept, the innovations of r have a tridiagonal covariance T. The intercept is added by
        the Sherman–Morrison formula, with u = T⁻¹·(the innovations of 1) and s = T⁻¹·(those of r − its level).
        """
        subjects, counts = self._subjects, residuals.counts
        total, share, log_rate = parameters
        a, b, noise = total * (1 - share), total * share, 1 - total
        phi, weights = self._previous(log_rate), subjects.spread(counts)
        before = np.concatenate([[0], residuals.values[:-1]])
        right = np.array([1 - phi, residuals.values - phi * before])
        diagonal, beside = innovation_covariance(phi, b, noise)
        pivots, below, _ = dpttrf(diagonal, beside)
        u, v = dpttrs(pivots, below, right.T)[0].T
        ones, cross = np.add.reduceat(u * right, subjects.first_rows, axis=1)
        shrunk = 1 / (1 + a * ones)
        level = subjects.spread(a * cross * shrunk)
        pull = subjects.spread(a * shrunk) * u
        s = v - level * u
        quadratic, n_rows = weights @ (right[1] * s), weights.sum()
        loss = np.log(quadratic / n_rows) + (weights @ np.log(pivots) - counts @ np.log(shrunk)) / n_rows

        # The band of T⁻¹ comes from the pivots of elimination from both ends.
        inverse = 1 / (pivots + dpttrf(diagonal[::-1], beside[::-1])[0][::-1] - diagonal)
        derivative_diagonal = weights * ((inverse - pull * u) / n_rows - s**2 / quadratic)
        derivative_beside = np.zeros(len(phi))
        derivative_beside[1:] = (-below * inverse[1:] - pull[1:] * u[:-1]) / n_rows - s[1:] * s[:-1] / quadratic
        derivative_beside *= 2 * weights
        derivative_a = counts @ (ones * shrunk / n_rows - (cross * shrunk) ** 2 / quadratic)
        derivative_b = derivative_diagonal @ (1 - phi**2)
        derivative_noise = derivative_diagonal @ (1 + phi**2) - derivative_beside @ phi
        derivative_phi = 2 * (noise - b) * derivative_diagonal * phi - noise * derivative_beside
        derivative_phi -= 2 * weights * (s * (before - level) / quadratic + pull / n_rows)
        derivative_rate = -np.exp(log_rate) * (derivative_phi @ (phi * self._gaps))
        derivative_total = (1 - share) * derivative_a + share * derivative_b - derivative_noise
        return float(loss), np.array([derivative_total, total * (derivative_b - derivative_a), derivative_rate])

    def _previous(self, log_rate: float) -> Floats:
        return np.exp(-np.exp(log_rate) * self._gaps) * self._subjects.follows

    def whitener(self, parameters: Floats) -> Whitener:
        total, share, log_rate = parameters
        previous = self._previous(log_rate)
        return CompositeWhitener(self._subjects, previous, total * (1 - share), total * share, 1 - total)

    def describe(self, parameters: Floats) -> dict[str, float]:
        total, share, log_rate = map(float, parameters)
        # With no serial part the data say nothing about its decay.
        rho = float(np.exp(-np.exp(log_rate) / self.unit)) if total * share > 0 else np.nan
        return {"a": total * (1 - share), "b": total * share, "rho": self._fixed_rho or rho}

    def is_held_at_zero(self, parameters: Floats) -> bool:
        # A serial part that has died out within the shortest gap is no correlation either.
        total, share, log_rate = parameters
        return bool(total * (1 - share + share * self._previous(log_rate).max()) < _NO_CORRELATION)

    def between(self, parameters: Floats, first: Ints, second: Ints) -> Floats:
        total, share, log_rate = parameters
        elapsed = np.cumsum(self._gaps)
        return total * (1 - share + share * np.exp(-np.exp(log_rate) * (elapsed[second] - elapsed[first])))


class CompositeAtVisits(Composite):
    """For a few scheduled visits at `times` (T,), where the likelihood of many responses costs little."""

    def __init__(self, patterns: Patterns, times: Floats) -> None:
        super().__init__(patterns.subjects, times[patterns.wave])
        self._patterns, self._lags = patterns, np.abs(times[:, None] - times) / self.unit

    def estimate(self, residuals: Residuals) -> Floats:
        return self.estimate_each(self._patterns.products(residuals.values[None]))[0]

    def estimate_each(self, products: Floats) -> Floats:
        """(G, 3), from the products (G, K, T, T)."""
        n_rows = self._subjects.n_rows

        def deviance(points: Floats, members: Ints) -> tuple[Floats, Floats]:
            found = PatternLikelihood(self._patterns, products[members], self.matrices(points))
            slopes = (
                found.log_determinant_slope
                - found.solved_products.sum(axis=1) * (n_rows / found.squares)[:, None, None]
            )
            diagonals(slopes)[...] = 0
            total, share, rate = points[:, 0], points[:, 1], np.exp(points[:, 2])
            serial_slopes = slopes * np.exp(-rate[:, None, None] * self._lags)
            by_a, by_b, by_rate = (
                part.sum(axis=(1, 2)) for part in (slopes, serial_slopes, -serial_slopes * self._lags)
            )
            gradient = [(1 - share) * by_a + share * by_b, total * (by_b - by_a), total * share * rate * by_rate]
            return n_rows * np.log(found.squares / n_rows) + found.log_determinant, np.column_stack(gradient)

        lower, upper = np.transpose(self.bounds())
        return minima(deviance, np.tile(_START, (len(products), 1)), lower, upper)

    def matrices(self, parameters: Floats) -> Floats:
        """(G, 3) to (G, T, T)."""
        total, share, log_rate = parameters.T[:, :, None, None]
        return np.where(self._lags > 0, total * (1 - share + share * np.exp(-np.exp(log_rate) * self._lags)), 1)
