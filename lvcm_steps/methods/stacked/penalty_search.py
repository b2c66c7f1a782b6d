"""Penalties by REML for each of many responses: the stacked twin of `PenaltySearch`."""

import numpy as np

from lvcm_steps.methods.basis.penalty_search import MOST_EDF, STARTING_EDF, penalty_scales, profile_points, roughness_of
from lvcm_steps.methods.common.expansion import Expansion
from lvcm_steps.methods.common.ladder_search import EDF_LADDER
from lvcm_steps.methods.common.undersmoothing import less_smoothed_edf
from lvcm_steps.methods.results import Candidate
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.equations.penalty_choice import StackedLikelihood
from lvcm_steps.numerics.searches import minima
from lvcm_steps.numerics.stacks.regression import Whitened


class StackedPenalties:
    """`chosen` is (G, curves)."""

    def __init__(self, expansion: Expansion, whitened: Whitened) -> None:
        self._scales, self.roughness = penalty_scales(expansion, whitened.gram), roughness_of(expansion)
        self._likelihood = _likelihood(whitened, self.roughness)
        wanted = np.array([STARTING_EDF, MOST_EDF, *EDF_LADDER])[:, None]
        found = np.stack([scale.penalty(wanted) for scale in self._scales.values()], axis=-1)
        start, lowest, self._ladders = found[0], found[1], found[2:]
        self.chosen = np.exp(minima(self._likelihood, np.log(start), np.log(lowest), np.log(self._ladders[0])))

    def lighter(self) -> Floats:
        """Those of the less smoothed fit."""
        columns = [
            scale.penalty(less_smoothed_edf(scale.edf(chosen), scale.most))
            for scale, chosen in zip(self._scales.values(), self.chosen.T, strict=True)
        ]
        return np.minimum(np.column_stack(columns), self.chosen)

    def profiles(self) -> list[list[Candidate]]:
        names = list(self._scales)
        points = [
            profile_points(dict(zip(names, chosen, strict=True)), dict(zip(names, ladders, strict=True)))
            for chosen, ladders in zip(self.chosen.tolist(), self._ladders.transpose(1, 2, 0).tolist(), strict=True)
        ]
        owners = np.repeat(np.arange(len(points)), list(map(len, points)))
        flat = np.log([list(point.values()) for of_one in points for point in of_one])
        scores = iter(self._likelihood.values(flat, owners).tolist())
        return [
            [Candidate("penalty", point, "reml", next(scores), point is of_one[0]) for point in of_one]
            for of_one in points
        ]


def _likelihood(whitened: Whitened, roughness: Floats) -> StackedLikelihood:
    """The unpenalised part of the fit is taken out first, so that a large mean costs no digits."""
    unpenalized, lines = np.flatnonzero(~roughness.any(axis=0)), np.zeros(whitened.right.shape)
    gram, right = whitened.gram[:, unpenalized[:, None], unpenalized], whitened.right[:, unpenalized, None]
    lines[:, unpenalized] = np.linalg.solve(gram, right)[:, :, 0]
    rest, n_rows = whitened.residuals(lines), whitened.kinds.patterns.subjects.n_rows
    return StackedLikelihood(
        whitened.gram, whitened.scores(rest).sum(axis=1), np.sum(rest**2, axis=(1, 2)), n_rows, roughness
    )
