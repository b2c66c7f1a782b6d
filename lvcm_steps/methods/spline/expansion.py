"""The design matrix with each varying term expanded in a basis of its own size."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from lvcm_steps.data.design import Design
from lvcm_steps.data.formulas import INTERCEPT
from lvcm_steps.numerics.arrays import Flags, Floats, by_row
from lvcm_steps.numerics.bases import Basis, FourierBasis, PolynomialBasis, SplineBasis, spline_breaks
from lvcm_steps.numerics.subjects import BLOCK_VALUES
from lvcm_steps.study.spline_models import BasisSettings

Sizes = Mapping[str, int]
DEFAULT_DEGREE = 3


class Expander:
    """Builds expansions of one design, keeping the bases that a search asks for again and again."""

    def __init__(self, design: Design, settings: BasisSettings, from_mean: bool) -> None:
        self.design = design
        self.settings = settings
        self.mixing = _mixing(design, from_mean)
        self.columns = np.asfortranarray(design.matrix @ self.mixing)
        self._at_rows: dict[int, Floats] = {}

    def __call__(self, sizes: Sizes) -> "Expansion":
        return Expansion(self, sizes)

    def degree(self, size: int) -> int:
        return min(DEFAULT_DEGREE, size - 1) if self.settings.degree == "auto" else self.settings.degree

    def basis(self, size: int) -> Basis:
        times, settings = self.design.distinct_times, self.settings
        if settings.basis == "polynomial":
            return PolynomialBasis(times[0], times[-1], size)
        if settings.basis == "fourier":
            return FourierBasis(times[0], settings.period or times[-1] - times[0], size)
        # Truncated powers span the same curves as B-splines on the same knots, which are better conditioned.
        return SplineBasis(spline_breaks(times, size - self.degree(size), settings.knots), self.degree(size))

    def basis_at_rows(self, size: int) -> Floats:
        if size not in self._at_rows:
            if sum(kept.size for kept in self._at_rows.values()) > 10 * BLOCK_VALUES:
                self._at_rows.clear()
            self._at_rows[size] = self.basis(size)(self.design.distinct_times)[self.design.wave]
        return self._at_rows[size]


class Expansion:
    """The basis of each varying term at given sizes. It is the method's Readout."""

    def __init__(self, expander: Expander, sizes: Sizes) -> None:
        self._expander = expander
        self._names = [term.name for term in expander.design.terms]
        self.sizes = dict(sizes)
        self._edges = np.cumsum([0, *(sizes.get(name, 1) for name in self._names)])
        self.n_columns = int(self._edges[-1])

    @cached_property
    def matrix(self) -> Floats:
        matrix = np.empty((self._expander.design.subjects.n_rows, self.n_columns))
        for place, (name, values) in enumerate(zip(self._names, self._expander.columns.T, strict=True)):
            own = (
                by_row(values, self._expander.basis_at_rows(self.sizes[name]))
                if name in self.sizes
                else values[:, None]
            )
            matrix[:, self._edges[place] : self._edges[place + 1]] = own
        return matrix

    def terms_of(self, columns: Flags) -> list[str]:
        """The terms that own the marked columns."""
        return [name for place, name in enumerate(self._names) if columns[slice(*self._edges[place : place + 2])].any()]

    def loadings(self, term: str, times: Floats) -> Floats:
        loadings = np.zeros((len(times), self.n_columns))
        weights = self._expander.mixing[self._names.index(term)]
        for place in np.flatnonzero(weights):
            name = self._names[place]
            own = self.shapes(name, times) if name in self.sizes else np.ones(1)
            loadings[:, self._edges[place] : self._edges[place + 1]] = weights[place] * own
        return loadings

    def shapes(self, term: str, times: Floats) -> Floats:
        return self._expander.basis(self.sizes[term])(times)

    def reach(self, term: str) -> float:
        """Half the range for each basis function, and never more than a tenth of the range."""
        return float(np.ptp(self._expander.design.distinct_times)) / (2 * max(self.sizes[term], 5))


def _mixing(design: Design, from_mean: bool) -> Floats:
    """M (terms, terms): the fit uses the columns X·M, and the user's coefficients are M times the fit's.

    Each column is taken relative to its margins: a covariate to its mean (or to its lower value, if it has
    two), an interaction to its regression on the main effects. For a constant term that only improves the
    rounding. For curves of unequal sizes it changes the model, to one that no covariate's origin affects.
    """
    mixing = np.eye(len(design.terms))
    root_weights = np.sqrt(design.subjects.equal_weights)
    for place, term in enumerate(design.terms):
        margins = [
            other_place
            for other_place, other in enumerate(design.terms)
            if set(other.factors) < set(term.factors) and (other.varying or not term.varying)
        ]
        values = design.matrix[:, place]
        if not margins or (term.varying and not from_mean):
            continue
        if [design.terms[margin].name for margin in margins] == [INTERCEPT]:
            two_valued = np.isin(values, (values.min(), values.max())).all()
            mean = design.subjects.equal_weights @ values
            # A covariate that is already centred stays out of the intercept altogether.
            mean = 0 if abs(mean) < 1e-12 * np.ptp(values) else mean
            mixing[margins, place] = -(values.min() if two_valued else mean)
        else:
            columns = by_row(root_weights, design.matrix[:, margins])
            lengths = np.linalg.norm(columns, axis=0)
            mixing[margins, place] = -np.linalg.lstsq(columns / lengths, root_weights * values)[0] / lengths
    return mixing
