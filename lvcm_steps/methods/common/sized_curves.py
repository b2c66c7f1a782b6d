"""Curves in a basis of a chosen size, as `gee`, `wls` and `mixed` have them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lvcm_steps.data.design.design import Design
from lvcm_steps.errors import FitError, Notice, quoted
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.methods.common.expansion import Expansion, Sizes
from lvcm_steps.methods.common.ladder_search import LadderSearch
from lvcm_steps.methods.common.origins import Origins
from lvcm_steps.methods.common.regression import Regression, regress
from lvcm_steps.methods.common.regression_sampling import sampling_as_fitted, sampling_of_less_smoothed
from lvcm_steps.methods.common.sizes import DEFAULT_DEGREE, plan_sizes
from lvcm_steps.methods.common.undersmoothing import EXTRA_SIZE, not_undersmoothed
from lvcm_steps.methods.common.wording import chosen_by, listed
from lvcm_steps.methods.protocol import Selection
from lvcm_steps.methods.results import Tuning
from lvcm_steps.numerics.bases.fixed import Basis, FourierBasis, PolynomialBasis, SplineBasis, spline_breaks
from lvcm_steps.numerics.equations.outcome import Outcome
from lvcm_steps.study.spline_models import BasisKeys

_BASES = {
    "bspline": "B-splines",
    "truncated": "truncated power splines",
    "polynomial": "polynomials",
    "fourier": "Fourier series",
}
_CRITERIA = {
    "wqic": "a working-covariance form of QIC (Pan 2001)",
    "qic": "QIC (Pan 2001)",
    "cv": "cross-validation over subjects",
}


class SizedCurves:
    """The expansions that the basis keys describe, at any sizes. Raises StudyError if they do not suit the data."""

    def __init__(self, design: Design, settings: BasisKeys) -> None:
        self._design, self._settings = design, settings
        self.plan = plan_sizes(design, settings)
        self.origins = Origins.chosen(design, settings.origin, self.plan.fixed)
        self.smallest = self._expand(self.plan.all_at(self.plan.ladder[0]))

    def check(self) -> None:
        self.smallest.check('use a smaller "size", "knots: quantile", or make it constant')

    def expansion(self, sizes: Mapping[str, float]) -> Expansion:
        return self.smallest if sizes == self.smallest.sizes else self._expand(sizes)

    def basis(self, size: int) -> Basis:
        times, settings = self._design.distinct_times, self._settings
        if settings.basis == "polynomial":
            return PolynomialBasis(times[0], times[-1], size)
        if settings.basis == "fourier":
            return FourierBasis(times[0], settings.period or times[-1] - times[0], size)
        # Truncated powers span the same curves as B-splines on the same knots, which are better conditioned.
        return SplineBasis(spline_breaks(times, size - self._degree(size), settings.knots), self._degree(size))

    def largest_fit(self, outcome: Outcome) -> Regression:
        """The independence fit with the largest common size that can be fitted."""
        for size in reversed(self.plan.ladder[1:] if self.plan.free else ()):
            try:
                return regress(self.expansion(self.plan.all_at(size)), outcome)
            except FitError:
                continue
        return regress(self.smallest, outcome)

    def search(self, criterion: str, score: Callable[[dict[str, int]], float]) -> Selection:
        """`score` takes a size for every curve."""
        plan = self.plan
        if not plan.free:
            return Selection(Tuning(dict(plan.fixed)))

        def with_fixed(free: Mapping[str, float]) -> dict[str, int]:
            return {**plan.fixed, **{name: int(size) for name, size in free.items()}}

        ladders = dict.fromkeys(plan.free, plan.ladder)
        chosen, candidates = LadderSearch("size", criterion, ladders, lambda free: score(with_fixed(free))).run()
        return Selection(Tuning(dict(with_fixed(chosen))), candidates)

    def sampling(self, fit: Regression, inference: str) -> Sampling:
        plan = self.plan
        if inference != "auto":
            return sampling_as_fitted(fit, fit.expansion, inference, bool(plan.free) and len(plan.ladder) > 1)
        richer = self._less_smoothed(fit)
        sizes, reported = richer.expansion.sizes, fit.expansion.sizes
        if sizes == reported:
            sampling = sampling_as_fitted(fit, fit.expansion, inference)
        else:
            sampling = sampling_of_less_smoothed(richer, richer.expansion, f"sizes {listed(sizes, sizes)}")
        if stuck := [name for name in plan.free if sizes[name] == reported[name] < plan.ceiling]:
            return replace(sampling, notices=(not_undersmoothed(stuck, 'Try "knots: quantile".'),))
        return sampling

    def sentence(self, sizes: Sizes, criterion: str) -> str:
        """To follow another; empty if there are no curves."""
        if not sizes:
            return ""
        settings, plan = self._settings, self.plan
        kind = _BASES[settings.basis]
        if settings.basis in ("bspline", "truncated"):
            degrees = " or ".join(map(str, sorted({self._degree(size) for size in sizes.values()})))
            kind += f" of degree {degrees} with {'equally spaced' if settings.knots == 'equal' else 'quantile'} knots"
        elif settings.basis == "fourier":
            kind += f" with period {settings.period or np.ptp(self._design.distinct_times):g}"
        search = f"{_CRITERIA.get(criterion, criterion.upper())} from {plan.ladder[0]} to {plan.ladder[-1]}"
        how = chosen_by(search, plan.free if len(plan.ladder) > 1 else (), bool(plan.fixed))
        return f" The curves are {kind}. Their sizes are {listed(sizes, sizes)}{how}."

    def notices(self, sizes: Sizes) -> Iterator[Notice]:
        plan, largest = self.plan, self.plan.ladder[-1]
        at_edge = [name for name in plan.free if sizes[name] == largest]
        if at_edge and plan.ladder[0] < largest < plan.ceiling:
            yield Notice(
                "size_at_edge",
                f"The size chosen for {quoted(at_edge)} is the largest tried, {largest}, so the curve may be too "
                'smooth. Raise "max_size", or try "knots: quantile".',
            )

    def _expand(self, sizes: Mapping[str, float]) -> Expansion:
        bases = {size: self.basis(int(size)) for size in set(sizes.values())}
        return Expansion(self.origins, {name: bases[sizes[name]] for name in self._design.varying})

    def _degree(self, size: int) -> int:
        return min(DEFAULT_DEGREE, size - 1) if self._settings.degree == "auto" else self._settings.degree

    def _less_smoothed(self, fit: Regression) -> Regression:
        """Each chosen size raised by EXTRA_SIZE, or as far towards that as the data allow."""

        def grown(base: Regression, names: Sequence[str], extra: int) -> Regression | None:
            larger = {name: min(fit.expansion.sizes[name] + extra, self.plan.ceiling) for name in names}
            if larger.items() <= base.expansion.sizes.items():
                return base
            try:
                return base.in_other_basis(self.expansion(base.expansion.sizes | larger))
            except FitError:
                return None

        if all_at_once := grown(fit, self.plan.free, EXTRA_SIZE):
            return all_at_once
        richest = fit
        for name in self.plan.free:
            for extra in range(EXTRA_SIZE, 0, -1):
                if richer := grown(richest, [name], extra):
                    richest = richer
                    break
        return richest
