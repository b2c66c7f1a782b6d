"""The search of `ComponentsLikelihood`, on the sums of products for each pattern of visits."""

import numpy as np

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.covariances.components import TimeVariance
from lvcm_steps.numerics.covariances.components_likelihood import ComponentsModel
from lvcm_steps.numerics.covariances.components_space import CUTS, MOST_STEPS, SMALL_GAIN, ComponentsSpace
from lvcm_steps.numerics.covariances.patterns import PatternLikelihood, Patterns


class StackedComponents:
    def __init__(self, model: ComponentsModel, patterns: Patterns, times: Floats) -> None:
        self._patterns, self._shapes = patterns, model.correlation.basis(times)
        self._lags = np.abs(times[:, None] - times) / model.correlation.unit
        by_time = isinstance(model.variance, TimeVariance) and model.variance
        self._hats = by_time.basis(times) if by_time else np.empty((len(times), 0))
        self._space = ComponentsSpace(self._shapes.shape[1], self._hats.shape[1])
        self.n_correlation = self._space.n_correlation
        # Without the SD and the serial part, the covariance is linear in the parameters.
        self._by_curves = self._shapes @ self._space.curves(np.eye(self._space.n_curves)) @ self._shapes.T

    def estimate(self, products: Floats, start: Floats | None) -> Floats:
        """The points (G, k)."""
        patterns, space = self._patterns, self._space
        if start is None:
            start = space.start(
                np.einsum("gkii->gi", products) @ self._hats, patterns.counts @ patterns.seen @ self._hats
            )
        points, going = start.copy(), np.arange(len(products))
        deviances = self._deviance(points, products)
        for _ in range(MOST_STEPS):
            before, waiting = deviances[going], going
            steps = space.step(points[going], *self._derivatives(points[going], products[going]))
            for cut in CUTS:
                tried = space.feasible(points[waiting] + steps / cut)
                found = self._deviance(tried, products[waiting])
                gains = found < deviances[waiting]
                points[waiting[gains]], deviances[waiting[gains]] = tried[gains], found[gains]
                waiting, steps = waiting[~gains], steps[~gains]
            going = going[before - deviances[going] >= SMALL_GAIN]
            if not len(going):
                break
        return points

    def matrices(self, points: Floats) -> Floats:
        """(G, T, T)."""
        serial, noise, rate = self._errors(points)
        curves = np.tensordot(points[:, : self._space.n_curves], self._by_curves, 1)
        return (curves + serial * np.exp(-rate * self._lags) + noise * np.eye(len(self._lags))) * self._sd_pairs(points)

    def _errors(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        serial, noise, log_rate = points[:, self._space.n_curves : self.n_correlation].T[:, :, None, None]
        return serial, noise, np.exp(log_rate)

    def _sd_pairs(self, points: Floats) -> Floats:
        sd = np.exp(points[:, self.n_correlation :] @ self._hats.T)
        return sd[:, :, None] * sd[:, None, :]

    def _deviance(self, points: Floats, products: Floats) -> Floats:
        found = PatternLikelihood(self._patterns, products, self.matrices(points))
        return found.log_determinant + found.squares

    def _derivatives(self, points: Floats, products: Floats) -> tuple[Floats, Floats]:
        """With U = V⁻¹·products·V⁻¹: the gradient tr(V′(V⁻¹ − U)), and the average information tr(V′ₐV⁻¹V′ᵦU)."""
        (serial, _, rate), matrices, size = self._errors(points), self.matrices(points), len(self._lags)
        decay = np.exp(-rate * self._lags)
        parts = np.broadcast_arrays(*self._by_curves, decay, np.eye(size), -serial * rate * self._lags * decay)
        by_sd = (self._hats.T[:, :, None] + self._hats.T[:, None, :]) * matrices[:, None]
        slopes = np.concatenate([np.stack(parts, axis=1) * self._sd_pairs(points)[:, None], by_sd], axis=1)
        found = PatternLikelihood(self._patterns, products, matrices)
        pull = found.log_determinant_slope - found.solved_products.sum(axis=1)
        turned = np.zeros(slopes.shape)
        for pattern in range(products.shape[1]):
            turned += found.inverses[:, [pattern]] @ slopes @ found.solved_products[:, [pattern]]
        slopes, turned = (part.reshape(*points.shape, size**2) for part in (slopes, turned))
        return np.einsum("gkp,gp->gk", slopes, pull.reshape(len(points), -1)), slopes @ turned.mT
