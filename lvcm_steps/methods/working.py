"""Which working correlations a data set allows, how to build each, and the choice among them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from lvcm_steps.data.design.design import Design
from lvcm_steps.errors import FitError, Notice, StudyError, counted
from lvcm_steps.methods.protocol import Candidate, Selection
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.covariances.ar1 import Ar1
from lvcm_steps.numerics.covariances.composite import Composite
from lvcm_steps.numerics.covariances.correlation import Independence, Structure
from lvcm_steps.numerics.covariances.exchangeable import Exchangeable
from lvcm_steps.numerics.covariances.waves import MDependent, Unstructured
from lvcm_steps.numerics.equations.correlated_fit import estimate_once
from lvcm_steps.numerics.equations.solving import Outcome, Solution
from lvcm_steps.study.spline_models import CorrelationKeys

STRUCTURES = ("independence", "exchangeable", "ar1", "m_dependent", "composite", "unstructured")
_NEED_MATRICES = ("m_dependent", "unstructured")
_MOST_MATRIX_ENTRIES = 100_000_000
_MOST_WAVES = 200
_LONGEST_FOR_AUTO = 100
_SUBJECTS_PER_WAVE_FOR_AUTO = 10


@dataclass(frozen=True)
class WorkingCorrelations:
    design: Design
    requested: str
    distance: str = "time"
    rho: float | None = None
    m: int = 1
    _estimates: dict[str, tuple[Solution, Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, keys: CorrelationKeys) -> "WorkingCorrelations":
        return cls(design, keys.correlation, keys.distance, keys.rho, keys.m or 1)

    def describe(self, name: str) -> str:
        return f"the {name} working correlation" + (", which fitted the residuals best" * (self.requested == "auto"))

    @property
    def _by_visit(self) -> bool:
        return self.distance == "visit"

    @property
    def _n_waves(self) -> int:
        return int(self.design.subjects.sizes.max()) if self._by_visit else len(self.design.distinct_times)

    def build(self, name: str) -> Structure:
        design, subjects = self.design, self.design.subjects
        if name == "independence":
            return Independence()
        if name == "exchangeable":
            return Exchangeable(subjects, self.rho)
        if name == "ar1":
            return Ar1(subjects, None if self._by_visit else design.times, self.rho)
        if name == "composite":
            return Composite(subjects, subjects.position.astype(float) if self._by_visit else design.times, self.rho)
        wave = subjects.position if self._by_visit else design.wave
        if name == "m_dependent":
            return MDependent(subjects, wave, self.m, self.rho)
        labels = np.arange(1, self._n_waves + 1) if self._by_visit else design.distinct_times
        return Unstructured(subjects, wave, [f"{label:.12g}" for label in labels])

    def check(self) -> None:
        if self.requested == "auto":
            return
        if obstacle := self._obstacle(self.requested):
            raise StudyError(f'"correlation: {self.requested}" cannot be used: {obstacle}')
        structure = self.build(self.requested)
        if structure.fixed is not None:
            try:
                structure.whitener(structure.fixed)
            except FitError as error:
                raise StudyError(f"rho: {error}") from None

    def notices(self, name: str, parameters: Floats) -> Iterator[Notice]:
        if self._by_visit and name in STRUCTURES[2:] and self.design.repeated.any():
            yield Notice(
                "tied_visits",
                f"Rows that repeat a subject's time ({int(self.design.repeated.sum()):,}) are put in an arbitrary "
                'order, yet "distance: visit" counts them as separate visits. "composite" with "distance: time" needs '
                "no order.",
            )
        if self.build(name).is_held_at_zero(parameters):
            yield Notice(
                "boundary",
                f"The {name} correlation is held at 0, because on these times it cannot be negative. The true one may "
                'be, and the fit is that of independence. "ar1" with "distance: visit" allows a negative one.',
            )

    def estimate(self, name: str, outcome: Outcome, plain: Solution) -> Floats:
        """A structure's parameters, from the residuals of the independence fit `plain`."""
        if name not in self._estimates or self._estimates[name][0] is not plain:
            self._estimates[name] = plain, estimate_once(outcome, self.build(name), plain)
        return self._estimates[name][1]

    def ranked(self, outcome: Outcome, plain: Solution) -> list[Candidate]:
        """Every structure, scored on the residuals of the independence fit `plain`.

        The score is the BIC of their Gaussian pseudo-likelihood. QIC sees a correlation only through the
        coefficients' variance, and tells structures apart poorly.
        """
        candidates = []
        for name in STRUCTURES:
            score, note = None, self._unfit_for_auto(name)
            if note is not None:
                note = f"Not tried: {note}"
            else:
                try:
                    parameters = self.estimate(name, outcome, plain)
                    loglik = outcome.gaussian_loglik(plain.predictor, self.build(name).whitener(parameters))
                    score = float(len(parameters) * np.log(outcome.subjects.count) - 2 * loglik)
                except FitError as error:
                    note = str(error)
            candidates.append(Candidate("correlation", name, "pseudo_bic", score, note=note))
        return candidates

    def select(self, outcome: Outcome, plain: Solution, smooth_under: Callable[[str], Selection]) -> Selection:
        """The selection under the requested structure, or under the best one that can be fitted."""
        if self.requested != "auto":
            return smooth_under(self.requested)
        candidates, notices = self.ranked(outcome, plain), []
        for _, name in sorted((found.score, str(found.value)) for found in candidates if found.score is not None):
            try:
                selection = smooth_under(name)
            except FitError as error:
                if name == "independence":
                    raise
                notices.append(Notice("correlation_passed_over", f'"auto" passed over "{name}", which failed. {error}'))
                continue
            marked = [replace(candidate, chosen=candidate.value == name) for candidate in candidates]
            return Selection(selection.tuning, (*marked, *selection.candidates), (*notices, *selection.notices))
        raise AssertionError("independence always has a score")

    def _unfit_for_auto(self, name: str) -> str | None:
        """Why `auto` does not try a structure; None if it does."""
        tied = self.design.time is not None and not self._by_visit and self.design.repeated.any()
        if tied and name in ("ar1", "m_dependent", "unstructured"):
            return "some subjects have two rows at one time."
        if obstacle := self._obstacle(name):
            return obstacle.partition(". ")[0].removesuffix(".") + "."
        subjects = self.design.subjects
        if name in _NEED_MATRICES and subjects.sizes.max() > _LONGEST_FOR_AUTO:
            return f"a subject has more than {_LONGEST_FOR_AUTO} rows, which makes it slow."
        if name in ("m_dependent", "unstructured") and self._n_waves > _LONGEST_FOR_AUTO // 2:
            return "the visits follow no common schedule."
        if name == "unstructured" and subjects.count < _SUBJECTS_PER_WAVE_FOR_AUTO * self._n_waves:
            return f"there are fewer than {_SUBJECTS_PER_WAVE_FOR_AUTO} subjects for each distinct time."
        if name in STRUCTURES[2:] and self._n_waves == 2 and not self.design.repeated.any():
            return "with two visits it equals the exchangeable one."
        return None

    def _obstacle(self, name: str) -> str | None:
        design, sizes = self.design, self.design.subjects.sizes
        if name == "independence":
            return None
        if sizes.max() == 1:
            return 'no subject has more than one row. Use "independence".'
        if name == "exchangeable":
            return None
        if design.time is None:
            return 'it needs the order of the rows. Name a "time" column, or use "exchangeable".'
        if not self._by_visit and design.repeated.sum() == design.subjects.follows.sum():
            return 'no subject has rows at two different times. Use "exchangeable".'
        if not self._by_visit and name != "composite" and design.repeated.any():
            row = int(np.argmax(design.repeated))
            count = counted(int(design.repeated.sum()), "such row")
            return (
                f'subject "{design.labels["subject"].iloc[row]}" has two rows at time {design.time[row]:g} '
                f'({count} in all), which makes it singular. Use "composite", which allows for repeated times.'
            )
        if name in _NEED_MATRICES and np.sum(sizes.astype(float) ** 2) > _MOST_MATRIX_ENTRIES:
            return (
                f'with up to {sizes.max():,} rows a subject, its matrices are too large. Use "ar1" or "exchangeable".'
            )
        if name in ("m_dependent", "unstructured") and self._n_waves > _MOST_WAVES:
            return f'it needs scheduled visits, and there are {self._n_waves:,}. Use "composite" or "distance: visit".'
        if name == "m_dependent" and self.m >= self._n_waves:
            return f'"m" must be less than the number of visits, {self._n_waves}.'
        return None
