"""A random intercept, a serial process and measurement error together (Diggle 1988)."""

import numpy as np
from scipy.optimize import minimize

from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.correlations.base import Residuals, Structure
from lvcm_steps.numerics.subjects import Batch, Subjects
from lvcm_steps.numerics.whitening import DenseWhitener, Whitener

_MOST_SHARED = 0.999


class Composite(Structure):
    """a + b·ρ^|t − s| off the diagonal, with a, b ≥ 0 and a + b < 1.

    The parameters are a + b, the share b/(a + b), and the log of the decay rate over the mean follow-up.
    They maximise the Gaussian pseudo-likelihood of the independence fit's residuals.
    """

    name = "composite"

    def __init__(self, subjects: Subjects, time: Floats, fixed_rho: float | None = None) -> None:
        self._subjects = subjects
        spans = time[subjects.offsets[1:] - 1] - time[subjects.offsets[:-1]]
        self._unit = float(spans[spans > 0].mean())
        self._time = (time - time.min()) / self._unit
        self._fixed_rho = fixed_rho

    @property
    def iterated(self) -> bool:
        return False

    def estimate(self, residuals: Residuals) -> Floats:
        rates = (-3.0, 6.0) if self._fixed_rho is None else (np.log(-np.log(self._fixed_rho) * self._unit),) * 2
        start = np.array([0.6, 0.5, np.clip(1.0, *rates)])
        bounds = [(0, _MOST_SHARED), (0, 1), rates]
        # Any point within the bounds is a valid working correlation, so an early stop costs efficiency only.
        options = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": 100}
        return minimize(self.loss, start, (residuals,), "L-BFGS-B", jac=True, bounds=bounds, options=options).x

    def loss(self, parameters: Floats, residuals: Residuals) -> tuple[float, Floats]:
        """log(Σ rᵀR⁻¹r) + Σ log|R| / N, the pseudo-likelihood with the scale profiled out, and its gradient."""
        quadratic = log_determinant = 0.0
        # Each gradient is first taken along a, b and the log rate.
        along_quadratic, along_determinant = np.zeros(3), np.zeros(3)
        total, share, _ = parameters
        for batch in self._subjects.batches(8 * int(self._subjects.sizes.max()) ** 2):
            counts, values = residuals.counts[batch.subjects], batch.stack(residuals.values)
            matrices, decay, exponent = self._matrices(batch, parameters)
            inverse = np.linalg.inv(matrices)
            solved = np.einsum("ijk,ik->ij", inverse, values)
            quadratic += counts @ np.einsum("ij,ij->i", solved, values)
            log_determinant += counts @ np.linalg.slogdet(matrices)[1]
            off_diagonal = counts[:, None, None] * (1 - np.eye(batch.size))
            changes = np.stack([off_diagonal, off_diagonal * decay, off_diagonal * decay * exponent]).reshape(3, -1)
            along_determinant += changes @ inverse.ravel()
            along_quadratic -= changes @ (solved[:, :, None] * solved[:, None, :]).ravel()
        n_rows = residuals.counts @ self._subjects.sizes
        a, b, rate = along_quadratic / quadratic + along_determinant / n_rows
        gradient = np.array([(1 - share) * a + share * b, total * (b - a), total * share * rate])
        return float(np.log(quadratic / n_rows) + log_determinant / n_rows), gradient

    def _matrices(self, batch: Batch, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        total, share, log_rate = parameters
        time = batch.stack(self._time)
        exponent = -np.exp(log_rate) * np.abs(time[:, :, None] - time[:, None, :])
        decay = np.exp(exponent)
        return total * (1 - share + share * decay) + (1 - total) * np.eye(batch.size), decay, exponent

    def whitener(self, parameters: Floats) -> Whitener:
        return DenseWhitener(self._subjects, lambda batch: self._matrices(batch, parameters)[0])

    def describe(self, parameters: Floats) -> dict[str, float]:
        total, share, log_rate = map(float, parameters)
        # With no serial part the data say nothing about its decay.
        rho = float(np.exp(-np.exp(log_rate) / self._unit)) if total * share > 0 else np.nan
        return {"a": total * (1 - share), "b": total * share, "rho": self._fixed_rho or rho}
