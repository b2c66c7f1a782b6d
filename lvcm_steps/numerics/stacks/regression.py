"""Generalised least squares for each response under its own covariance: the stacked twin of `WhitenedFit`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvcm_steps.numerics.arrays import Floats, Ints, diagonals, times_vectors
from lvcm_steps.numerics.covariances.patterns import Patterns
from lvcm_steps.numerics.equations.whitened_fit import NOTABLE_LEVERAGE, SLIGHT_LEVERAGE
from lvcm_steps.numerics.linear import inverse_root


@dataclass(frozen=True)
class Kinds:
    """Subjects with the same visits and covariates are of one kind, and share their rows of the design."""

    patterns: Patterns
    of_subject: Ints
    examples: Ints

    @classmethod
    def of(cls, patterns: Patterns, terms: Floats) -> "Kinds":
        """`terms` is (N, k)."""
        features = np.column_stack([patterns.of_subject, *patterns.wide(terms.T)])
        _, examples, of_subject = np.unique(features, axis=0, return_index=True, return_inverse=True)
        return cls(patterns, of_subject.ravel(), examples)

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.of_subject)

    def rows(self, matrix: Floats) -> Floats:
        """(N, P) to (kinds, T, P)."""
        return np.ascontiguousarray(self.patterns.wide(matrix.T)[:, self.examples].transpose(1, 2, 0))

    def sum(self, values: Floats) -> Floats:
        """(G, kinds, ...) to (G, ...), over the subjects."""
        return (self.counts.astype(float) @ values.reshape(*values.shape[:2], -1)).reshape(
            len(values), *values.shape[2:]
        )


@dataclass(frozen=True)
class Whitened:
    """The `rows` (G, kinds, T, P) and the `response` (G, subjects, T), times the roots of `weights` (G, kinds)."""

    kinds: Kinds
    rows: Floats
    response: Floats
    weights: Floats

    @classmethod
    def of(cls, kinds: Kinds, matrix: Floats, responses: Floats, covariances: Floats, weights: Floats) -> "Whitened":
        """From (N, P), (G, N), (G, T, T), and `weights` (G, K) for each pattern."""
        patterns, of_kind = kinds.patterns, kinds.patterns.of_subject[kinds.examples]
        whiteners = (
            np.linalg.inv(np.linalg.cholesky(patterns.restricted(covariances))) * np.sqrt(weights)[..., None, None]
        )
        response = np.einsum("gnst,gnt->gns", whiteners[:, patterns.of_subject], patterns.wide(responses))
        return cls(kinds, whiteners[:, of_kind] @ kinds.rows(matrix), response, weights[:, of_kind])

    @cached_property
    def gram(self) -> Floats:
        return self.weighted_gram(np.ones(self.weights.shape))

    def weighted_gram(self, weights: Floats) -> Floats:
        rows = self.rows * np.sqrt(weights * self.kinds.counts)[:, :, None, None]
        rows = rows.reshape(len(rows), -1, rows.shape[-1])
        return rows.mT @ rows

    @cached_property
    def _subjects_rows(self) -> Floats:
        return self.rows[:, self.kinds.of_subject]

    def scores(self, values: Floats) -> Floats:
        """(G, subjects, T) to X̃ᵢᵀ·valuesᵢ, (G, subjects, P)."""
        return np.einsum("gntp,gnt->gnp", self._subjects_rows, values)

    def residuals(self, coefficients: Floats) -> Floats:
        return self.response - times_vectors(self.rows, coefficients[:, None])[:, self.kinds.of_subject]

    @cached_property
    def right(self) -> Floats:
        return self.scores(self.response).sum(axis=1)


class StackedFit:
    """`penalty` (G, P) is the diagonal of each response's."""

    def __init__(self, whitened: Whitened, penalty: Floats) -> None:
        self._whitened, self._kinds, self.gram = whitened, whitened.kinds, whitened.gram
        self.transform = inverse_root(self.gram + penalty[:, :, None] * np.eye(penalty.shape[1]))
        self.inverse = self.transform @ self.transform.mT
        self.coefficients = times_vectors(self.inverse, whitened.right)
        self.residuals = whitened.residuals(self.coefficients)
        self.edf = np.vecdot(self.inverse, self.gram)

    def model_covariance(self) -> Floats:
        """At a scale of 1."""
        return self.inverse @ self._whitened.weighted_gram(self._whitened.weights) @ self.inverse

    def sandwich_covariance(self) -> Floats:
        return self._errors.mT @ self._errors

    def unit_errors(self, loadings: Floats) -> Floats:
        return self._errors @ loadings.mT

    def unseen_covariance(self) -> Floats:
        once = self._hats @ self._orthonormal * (self._leverage > NOTABLE_LEVERAGE)[:, :, None, None]
        residual_df = max(self._kinds.patterns.subjects.n_rows - self.gram.shape[1], 1)
        scale = np.sum(self.residuals**2, axis=(1, 2), keepdims=True) / residual_df
        return scale * self.transform @ self._kinds.sum(once.mT @ once) @ self.transform.mT

    def sandwich_moments(self, directions: Floats) -> tuple[Floats, Floats]:
        """For `directions` (G, k, P), among few units."""
        along = self._orthonormal @ directions.mT[:, None]
        shares, fitted = np.sum(along**2, axis=2), along.mT @ self._orthonormal
        spent = np.vecdot(fitted, fitted)
        fitted = np.swapaxes(fitted * np.sqrt(self._kinds.counts)[:, None, None], 1, 2)
        cross = fitted @ fitted.mT if fitted.shape[2] < fitted.shape[3] else fitted.mT @ fitted
        squares = self._kinds.sum(shares * (shares - 2 * spent)) + np.sum(cross**2, axis=(2, 3))
        return self._kinds.sum(shares - spent), squares

    @cached_property
    def jackknife_deviations(self) -> Floats:
        """(G, subjects, P)."""
        adjusted = np.einsum("gnst,gnt->gns", self._adjusters[:, self._kinds.of_subject], self.residuals)
        return self._whitened.scores(adjusted) @ self.inverse

    def jackknife_moments(self, loadings: Floats) -> tuple[Floats, Floats, Floats]:
        """For loadings (t, P): the variance, and the mean and half the variance of the jackknife's, each (G, t)."""
        # A curve's many times are combinations of a few loadings, whose products serve for them all.
        axes, sizes, basis = np.linalg.svd(loadings, full_matrices=False)
        is_kept = sizes > 1e-13 * sizes[0]
        mixtures, directions = (axes * sizes)[:, is_kept], (basis[is_kept] @ self.transform).mT
        pairs = (mixtures[:, :, None] * mixtures[:, None, :]).reshape(len(loadings), -1).T
        along = self._orthonormal @ directions[:, None]
        plain, adjusted = ((along.mT @ side).reshape(*along.shape[:2], -1) for side in (along, self._adjusters @ along))
        is_influential = (self._leverage > SLIGHT_LEVERAGE)[:, :, None]
        true, shares = self._kinds.sum(plain) @ pairs, (adjusted * is_influential) @ pairs
        return true, true + self._kinds.sum((adjusted - plain) * is_influential) @ pairs, self._kinds.sum(shares**2)

    @property
    def most_leverage(self) -> Floats:
        """(G,): near 1 if a subject alone informs some direction."""
        return 1 - 1 / np.abs(diagonals(self._adjusters)).max(axis=(1, 2))

    @cached_property
    def _errors(self) -> Floats:
        return self._whitened.scores(self.residuals) @ self.inverse

    @cached_property
    def _orthonormal(self) -> Floats:
        rows = self._whitened.rows
        return (rows.reshape(len(rows), -1, rows.shape[-1]) @ self.transform).reshape(rows.shape)

    @cached_property
    def _hats(self) -> Floats:
        return self._orthonormal @ self._orthonormal.mT

    @property
    def _leverage(self) -> Floats:
        return diagonals(self._hats).sum(axis=2)

    @cached_property
    def _adjusters(self) -> Floats:
        """(I − QᵢQᵢᵀ)⁻¹."""
        return np.linalg.inv(np.eye(self._hats.shape[-1]) - self._hats)
