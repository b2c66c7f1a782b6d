"""Any working covariance, estimated for each response and written out as a matrix between the visits."""

from dataclasses import dataclass, replace

import numpy as np

from lvcm_steps.errors import FitError
from lvcm_steps.numerics.arrays import Floats, Ints
from lvcm_steps.numerics.covariances.between_visits import BetweenVisits, covariances_by_em
from lvcm_steps.numerics.covariances.components import TimeVariance
from lvcm_steps.numerics.covariances.components_likelihood import ComponentsModel
from lvcm_steps.numerics.covariances.composite import CompositeAtVisits
from lvcm_steps.numerics.covariances.correlation import Correlation, Residuals
from lvcm_steps.numerics.covariances.patterns import Patterns
from lvcm_steps.numerics.covariances.working import STEADY, CovarianceModel
from lvcm_steps.numerics.stacks.components import StackedComponents


@dataclass(frozen=True)
class StackedResiduals:
    """`residuals.values` is (G, N), and `products` (G, K, T, T) has its sums. `times` are those of the visits."""

    patterns: Patterns
    times: Floats
    residuals: Residuals
    products: Floats

    @classmethod
    def of(cls, patterns: Patterns, times: Floats, values: Floats, n_coefficients: int) -> "StackedResiduals":
        residuals = Residuals(values, np.ones(patterns.subjects.count), n_coefficients)
        return cls(patterns, times, residuals, patterns.products(values))

    def subset(self, members: Ints) -> "StackedResiduals":
        residuals = replace(self.residuals, values=self.residuals.values[members])
        return replace(self, residuals=residuals, products=self.products[members])


@dataclass(frozen=True)
class StackedCovariance:
    """The parameters (G, k) of the correlation and of the variance, and the `matrices` (G, T, T) that they give."""

    correlation: Floats
    variance: Floats
    matrices: Floats


def estimate_each(model: CovarianceModel, sample: StackedResiduals, start: Floats | None = None) -> StackedCovariance:
    """As `model.estimate` would give for each. Raises FitError if the design is at fault; a matrix may be invalid."""
    correlation, residuals, times = model.correlation, sample.residuals, sample.times
    nothing = np.empty((len(residuals.values), 0))
    if isinstance(model, ComponentsModel):
        search = StackedComponents(model, sample.patterns, times)
        points = search.estimate(sample.products, start)
        first, second = np.split(points, [search.n_correlation], axis=1)
        return StackedCovariance(first, second, search.matrices(points))
    if isinstance(model.variance, TimeVariance) and correlation.fixed is not None and not correlation.fixed.size:
        log_sd = model.variance.estimate(residuals)
        variances = np.exp(2 * log_sd @ model.variance.basis(times).T)
        return StackedCovariance(nothing, log_sd, variances[:, :, None] * np.eye(len(times)))
    assert model.variance is STEADY
    if isinstance(correlation, BetweenVisits):
        matrices = covariances_by_em(sample.patterns, sample.products)
        return StackedCovariance(matrices[:, *np.tril_indices(len(times))], nothing, matrices)
    if isinstance(correlation, CompositeAtVisits):
        parameters = correlation.estimate_each(sample.products)
        return StackedCovariance(parameters, nothing, correlation.matrices(parameters))
    if correlation.takes_stacks:
        parameters = correlation.estimate(residuals)
    else:
        parameters = np.array([correlation.estimate(replace(residuals, values=one)) for one in residuals.values])
    return StackedCovariance(parameters, nothing, _matrices(correlation, parameters, sample.patterns))


def faults_of(model: CovarianceModel, found: StackedCovariance) -> dict[int, str]:
    """Why some responses' covariances are not valid, in the words that each would get alone."""
    faults = {}
    smallest = np.linalg.eigvalsh(found.matrices)[:, 0]
    for member in np.flatnonzero(~(smallest > 1e-6)).tolist():
        try:
            model.at(found.correlation[member], found.variance[member])
        except FitError as error:
            faults[member] = str(error)
    return faults


def _matrices(correlation: Correlation, parameters: Floats, patterns: Patterns) -> Floats:
    """Read off one subject's rows for each pair of visits. A pair that no subject has is never needed."""
    rows = patterns.wide(np.arange(patterns.subjects.n_rows)[None] + 1.0)[0].astype(int) - 1
    earlier, later = np.nonzero(np.triu(patterns.pairs.any(axis=0), 1))
    subject = np.argmax((rows[:, earlier] >= 0) & (rows[:, later] >= 0), axis=0)
    first, second = rows[subject, earlier], rows[subject, later]
    matrices = np.tile(np.eye(rows.shape[1]), (len(parameters), 1, 1))
    between = [correlation.between(one, first, second) for one in parameters]
    matrices[:, earlier, later] = matrices[:, later, earlier] = between
    return matrices
