"""The normal likelihood of residuals under `Components`, maximised by average information (Gilmour et al. 1995)."""

from dataclasses import dataclass

import numpy as np

from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.covariances.components import Components, Parts, TimeVariance
from lvcm_steps.numerics.covariances.components_space import CUTS, MOST_STEPS, SMALL_GAIN, ComponentsSpace
from lvcm_steps.numerics.covariances.correlation import Residuals
from lvcm_steps.numerics.covariances.working import CovarianceModel, WorkingCovariance
from lvcm_steps.numerics.groups import Groups

_LONGEST_PIECE = 20
_RUN = 4
_ENOUGH_ENTRIES = 32_000


@dataclass(frozen=True)
class ComponentsModel(CovarianceModel):
    """The variance and the correlation are estimated together."""

    correlation: Components

    def estimate(self, residuals: Residuals, start: WorkingCovariance | None = None) -> WorkingCovariance:
        likelihood = ComponentsLikelihood(self, residuals.values)
        if start is None:
            first = likelihood.start()
        else:
            first = np.append(start.correlation_parameters, start.variance_parameters)
        return self.at(*np.split(likelihood.minimum(first), [likelihood.n_correlation]))


def pieces_of(subjects: Groups) -> Ints:
    """(pieces, length): the rows that the likelihood takes together, padded with −1.

    A short subject is one piece. A long one deals out runs of its rows, so that each piece has near and far pairs. Of
    many pieces an even sample is kept, whose matrices have about as many entries as the data have rows.
    """
    n_pieces = -(-subjects.sizes // _LONGEST_PIECE)
    length = int(np.max(np.minimum(subjects.sizes, _LONGEST_PIECE)))
    run, among = subjects.position // _RUN, subjects.spread(n_pieces)
    piece = subjects.spread(np.cumsum(n_pieces) - n_pieces) + run % among
    rows = np.full((n_pieces.sum(), length), -1)
    rows[piece, run // among * _RUN + subjects.position % _RUN] = np.arange(subjects.n_rows)
    most = max(_ENOUGH_ENTRIES, subjects.n_rows) // length**2
    return rows if len(rows) <= most else rows[((np.arange(most) + 0.5) * len(rows) / most).astype(int)]


@dataclass(frozen=True)
class _Evaluation:
    point: Floats
    deviance: float
    matrices: Floats
    inverses: Floats
    decay: Floats
    scaled_residuals: Floats


class ComponentsLikelihood:
    """A point is the correlation's parameters, and then the variance's."""

    def __init__(self, model: ComponentsModel, residuals: Floats) -> None:
        components, rows = model.correlation, pieces_of(model.correlation.subjects)
        seen, time = (rows >= 0).astype(float), components.time[rows]
        self._n_knots, self._seen, self._residuals = components.basis.size, seen, residuals[rows] * seen
        self._pairs = seen[:, :, None] * seen[:, None, :]
        self._lags = np.abs(time[:, :, None] - time[:, None, :]) / components.unit
        self._shapes = components.basis(time) * seen[:, :, None]
        self._log_sd_columns = np.empty((*time.shape, 0))
        if isinstance(model.variance, TimeVariance):
            self._log_sd_columns = model.variance.basis(time) * seen[:, :, None]
        self._space = ComponentsSpace(self._n_knots, self._log_sd_columns.shape[2])
        self.n_correlation = self._space.n_correlation

    def start(self) -> Floats:
        hats = self._log_sd_columns
        return self._space.start(np.tensordot(self._residuals**2, hats, 2), hats.sum(axis=(0, 1)))

    def minimum(self, start: Floats) -> Floats:
        here = self.evaluate(start)
        for _ in range(MOST_STEPS):
            step = self._space.step(here.point, *self.derivatives(here))
            tried = (self.evaluate(self._space.feasible(here.point + step / cut)) for cut in CUTS)
            better = next((found for found in tried if found.deviance < here.deviance), here)
            gain, here = here.deviance - better.deviance, better
            if gain < SMALL_GAIN:
                break
        return here.point

    def evaluate(self, point: Floats) -> _Evaluation:
        parts, log_sd = self._parts(point), self._log_sd_columns @ point[self.n_correlation :]
        decay = np.exp(-parts.rate * self._lags) * self._pairs
        matrices = self._shapes @ parts.curves @ self._shapes.transpose(0, 2, 1) + parts.serial * decay
        np.einsum("ijj->ij", matrices)[...] += np.where(self._seen, parts.noise, 1)
        inverses, scaled = np.linalg.inv(matrices), self._residuals * np.exp(-log_sd)
        log_determinant = 2 * np.log(np.einsum("ijj->ij", np.linalg.cholesky(matrices))).sum() + 2 * log_sd.sum()
        deviance = log_determinant + np.vdot(scaled, inverses @ scaled[:, :, None])
        return _Evaluation(point, float(deviance), matrices, inverses, decay, scaled)

    def derivatives(self, here: _Evaluation) -> tuple[Floats, Floats]:
        """With u = V⁻¹r and w = V′u for each parameter: the gradient tr(V⁻¹V′) − uᵀw, and the information wᵀV⁻¹w."""
        parts, shapes, columns = self._parts(here.point), self._shapes, self._log_sd_columns
        solved = here.inverses @ here.scaled_residuals[:, :, None]
        first, second = np.tril_indices(self._n_knots)
        repeats = np.where(first == second, 1, 2)
        pulls = solved.transpose(0, 2, 1) @ shapes
        in_rate = -parts.serial * parts.rate * self._lags * here.decay
        working = np.concatenate(
            [
                (shapes[..., first] * pulls[..., second] + shapes[..., second] * pulls[..., first]) * repeats / 2,
                here.decay @ solved,
                solved,
                in_rate @ solved,
                columns * here.scaled_residuals[:, :, None] + here.matrices @ (columns * solved),
            ],
            axis=2,
        )
        traces = [
            *np.tensordot(shapes, here.inverses @ shapes, ((0, 1), (0, 1)))[first, second] * repeats,
            np.vdot(here.inverses, here.decay),
            np.vdot(np.einsum("ijj->ij", here.inverses), self._seen),
            np.vdot(here.inverses, in_rate),
            *2 * columns.sum(axis=(0, 1)),
        ]
        information = np.tensordot(working, here.inverses @ working, ((0, 1), (0, 1)))
        return np.array(traces) - np.tensordot(solved[:, :, 0], working, 2), information

    def _parts(self, point: Floats) -> Parts:
        return Parts.unpacked(point[: self.n_correlation], self._n_knots)
