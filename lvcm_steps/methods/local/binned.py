"""The protocol for estimators that fit each bin, then smooth each term (Fan & Zhang 2000)."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from lvcm_steps.data.design.bins import Cells, workable_width
from lvcm_steps.data.design.design import within
from lvcm_steps.data.design.prepare_bins import BIN
from lvcm_steps.errors import FitError, StudyError, counted
from lvcm_steps.inference.sampling import DeviationSpread, Sampling, less_smoothed_wording
from lvcm_steps.inference.small_sample import FixedDf, ShareDf
from lvcm_steps.methods.local.base import LocalMethod, listed
from lvcm_steps.methods.local.initial import initial_estimates
from lvcm_steps.methods.local.nodes import flattened
from lvcm_steps.methods.protocol import Criteria, Estimate, Initial, Selection, Tuning
from lvcm_steps.numerics.arrays import Counts, Flags, Floats, Ints
from lvcm_steps.numerics.smoothing.bin_regression import BinFit
from lvcm_steps.numerics.smoothing.bin_smoother import BinSmoother
from lvcm_steps.numerics.smoothing.local_polynomial import local_freedom
from lvcm_steps.study.binned_models import BinnedSettings


class BinnedMethod(LocalMethod):
    """Arrays over bins cover those that the initial stage kept, in order of time."""

    settings: BinnedSettings

    @abstractmethod
    def fit_bin(self, cells: slice, known: Floats | None = None) -> BinFit:
        """Raises FitError, with a few words on why. `known` is the estimate, if the initial stage has found it."""

    @abstractmethod
    def score_by_subjects(self) -> Callable[[Mapping[str, float]], float]: ...

    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def default_selection(self) -> str: ...

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.design.subjects.index, self.design.inputs[BIN])

    @cached_property
    def cell_means(self) -> tuple[Floats, Floats]:
        """The terms and the response."""
        return self.cells.means(self.design.matrix), self.cells.means(self.design.response)

    def check(self) -> None:
        super().check()
        usable = int(np.sum(np.bincount(self.cells.bin) >= len(self.design.terms) + 3))
        if usable < self._fewest_bins:
            raise StudyError(self._too_few(usable))

    @property
    def _fewest_bins(self) -> int:
        """Leaving one out must leave enough for a polynomial."""
        return max(2, self.settings.degree + 1 + (bool(self.free) and self._selection == "bins"))

    def _too_few(self, usable: int) -> str:
        design, needed = self.design, self._fewest_bins
        width = workable_width(design.subjects.index, design.times, 5 * (len(design.terms) + 1), needed + 1)
        wider = width is not None and width > design.facts.settled.get("bin_width", 0)
        advice = (
            f'Try "bin: {width:g}".'
            if wider
            else 'Use fewer terms, a lower "degree", or a one-step method such as "penalized".'
        )
        return (
            f"only {usable} of {counted(len(self.cells.times), 'bin')} can be fitted, and smoothing needs {needed}. "
            f"{advice}"
        )

    def initial(self) -> Initial:
        return initial_estimates(self.cells, self.fit_bin, self.design.varying, self._fewest_bins, self._too_few)

    @cached_property
    def bins(self) -> pd.DataFrame:
        assert self.start is not None
        return self.start.raw.iloc[: len(self.start.raw) // len(self.design.terms)]

    @cached_property
    def places(self) -> Ints:
        return np.searchsorted(self.cells.times, self.bins["time"].to_numpy())

    @cached_property
    def raw(self) -> Floats:
        """(J, p), in the user's terms."""
        assert self.start is not None
        return self.start.raw["estimate"].to_numpy().reshape(len(self.design.terms), -1).T

    @cached_property
    def fits(self) -> list[tuple[Ints, BinFit]]:
        """Each bin's subjects and its fit."""
        own = map(self.cells.of_bin, self.places)
        return [
            (self.cells.subject[cells], self.fit_bin(cells, known)) for cells, known in zip(own, self.raw, strict=True)
        ]

    def unmixed(self, estimates: Floats) -> Floats:
        """From the user's terms (..., p) to those that are smoothed."""
        return estimates @ np.linalg.inv(self.origins.mixing).T

    def smoother(self, degree: int | None = None) -> BinSmoother:
        weights = self.bins["weight"].to_numpy() * (
            self.bins["n"].to_numpy() if self.settings.bin_weights == "count" else 1
        )
        return BinSmoother(
            self.bins["time"].to_numpy(), weights, self.kernel, self.settings.degree if degree is None else degree
        )

    def degrees_of_freedom(self, value: float, degree: int | None = None) -> float:
        span = float(np.ptp(self.design.distinct_times)) / (value * self.kernel.width)
        return min(local_freedom(span, self.settings.degree if degree is None else degree), len(self.bins))

    @cached_property
    def used_rows(self) -> Flags:
        return np.isin(self.cells.bin[self.cells.of_row], self.places)

    def covered(self, times: Floats) -> Floats:
        """1 within the stretch that the kept bins span, and NaN beyond it: nothing is extrapolated."""
        used = self.design.times[self.used_rows]
        return np.where(within(times, used.min(), used.max()), 1, np.nan)

    def curves(
        self, smoother: BinSmoother, smoothing: Mapping[str, float], times: Floats, raw: Floats, derivative: int = 0
    ) -> Floats:
        """(B, T, p) from raw estimates (B, J, p)."""
        estimates = self.unmixed(raw)
        return (
            self.by_term(smoothing, lambda h: smoother.smooth(h, times, estimates, derivative))
            * self.covered(times)[:, None]
        )

    @property
    def _selection(self) -> str:
        return self.default_selection if self.settings.select == "auto" else self.settings.select

    def select(self) -> Selection:
        if self.free and self._selection == "subjects":
            return self.choose(self.score_by_subjects())
        estimates, smoother = self.unmixed(self.raw), self.smoother()
        spread = np.maximum(estimates.var(axis=0), 1e-300)
        errors = cache(lambda bandwidth: smoother.left_out_errors(bandwidth, estimates) / spread)
        places = {name: self.design.varying.index(name) for name in self.free}
        return self.choose(lambda own: sum(errors(own[name])[place] for name, place in places.items()), "bin_cv")

    def coefficients(self, tuning: Tuning, raw: Floats, counts: Counts | None = None) -> Floats:
        """(B, P) from raw estimates (B, J, p), which `counts` gave."""
        times = self.readout(tuning).nodes.times
        return flattened(self.curves(self.smoother(), tuning.smoothing, times, raw, self.settings.derivative))

    def estimate(self, tuning: Tuning) -> Estimate:
        coefficients = self.coefficients(tuning, self.raw[None])[0]
        if np.isnan(coefficients.reshape(-1, len(self.readout(tuning).nodes.times))).all(axis=1).any():
            raise FitError("singular", 'No window holds enough bins. Use a larger "bandwidth".')
        criterion = f"cross-validation over {self._selection}"
        weighted = "by their numbers of subjects" if self.settings.bin_weights == "count" else "equally"
        description = (
            f"{self.title()} in each of {len(self.bins)} bins, then {self.local_fit_name(self.settings.degree)} "
            f"smoothing (Fan & Zhang 2000) with the {self.kernel.name} kernel and the bins weighted "
            f"{weighted}.{self.describe_smoothing(tuning, criterion)}"
        )
        return Estimate(
            coefficients, (), self.smoothing_parameters(tuning), Criteria(self.total_freedom(tuning)), description
        )

    def refitted_raw(self, counts: Counts) -> Floats:
        return np.stack([fit.refit(counts[:, subjects]) for subjects, fit in self.fits], axis=1)

    def refit(self, tuning: Tuning, estimate: Estimate, counts: Counts) -> Sequence[Floats | FitError]:
        return list(self.coefficients(tuning, self.refitted_raw(counts), counts))

    def left_out_raw(self, exact: bool = True) -> tuple[list[csr_array], list[csr_array], Floats]:
        """For each smoothed term, the deviations and the shares (n, J); and the variances (J, p)."""
        found = [fit.left_out(exact) for _, fit in self.fits]
        unmix = np.linalg.inv(self.origins.mixing)
        subjects = np.concatenate([own for own, _ in self.fits])
        bins = np.repeat(np.arange(len(found)), [len(own) for own, _ in self.fits])
        deviations = np.concatenate([own.deviations for own in found]) @ unmix.T
        # Shares only set degrees of freedom, for which each term's own serve after any change of origin.
        shares = np.concatenate([own.shares for own in found])
        shape = (self.design.subjects.count, len(found))
        tables = ([csr_array((column, (subjects, bins)), shape) for column in own.T] for own in (deviations, shares))
        return next(tables), next(tables), np.array([own.variance for own in found])

    def raw_for_inference(self) -> Floats:
        return self.raw

    def sampling(self, tuning: Tuning, estimate: Estimate) -> Sampling:
        readout, settings, curves = self.readout(tuning), self.settings, self.design.varying
        times = readout.nodes.times
        smoother = self.smoother()
        smoothing = tuning.smoothing
        said = self.as_fitted_wording()
        if settings.inference == "auto" and self.free:
            smoother = self.smoother(self.higher_degree(len(self.bins)))
            smoothing = self.widened(tuning, estimate, lambda h: np.isnan(smoother.matrix(h, times)[:, 0]))
            said = less_smoothed_wording(
                f"{self.local_fit_name(smoother.degree)}, bandwidths {listed(smoothing, curves)}"
            )
            freedom = {
                name: self.degrees_of_freedom(smoothing[name], smoother.degree) - settings.derivative for name in curves
            }
            readout = replace(readout, freedom={**readout.freedom, **freedom})
        exact = settings.inference != "sandwich"
        deviations, shares, variances = self.left_out_raw(exact)
        weights = [smoother.matrix(smoothing[name], times, settings.derivative).T for name in curves]
        spread = np.hstack([own @ matrix for own, matrix in zip(deviations, weights, strict=True)])
        gains = np.hstack([own @ matrix**2 for own, matrix in zip(shares, weights, strict=True)])
        variance = np.concatenate([own @ matrix**2 for own, matrix in zip(variances.T, weights, strict=True)])
        center = flattened(
            self.curves(smoother, smoothing, times, self.raw_for_inference()[None], settings.derivative)
        )[0]
        center, spread, gains, variance = self.with_predictions(tuning, (center, spread, gains, variance))
        reference = ShareDf(variance, gains) if exact else FixedDf()
        return Sampling(readout, center, DeviationSpread(spread), reference, said, after_selection=bool(self.free))

    def with_predictions(self, tuning: Tuning, parts: tuple[Floats, ...]) -> tuple[Floats, ...]:
        """The centre, deviations, shares and variance, extended to any curves besides the terms."""
        return parts
