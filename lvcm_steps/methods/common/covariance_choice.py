"""A model's working covariance: the one that it names, or the best of those that its data allow."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lvcm_steps.data.design.design import Design
from lvcm_steps.errors import FitError, Notice, StudyError
from lvcm_steps.methods.common.correlations import CORRELATIONS, Visits
from lvcm_steps.methods.protocol import Selection, Stored
from lvcm_steps.methods.results import Candidate
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.covariances.correlation import Residuals
from lvcm_steps.numerics.covariances.working import CovarianceModel, WorkingCovariance
from lvcm_steps.numerics.equations.outcome import Outcome
from lvcm_steps.study.spline_models import CorrelationKeys


@dataclass(frozen=True)
class PlainFit:
    """A fit under independence, whose residuals a covariance is estimated from."""

    outcome: Outcome
    predictor: Floats
    scale: float
    n_coefficients: int

    def residuals(self) -> Residuals:
        standardized = self.outcome.linearize(self.predictor)[1] / np.sqrt(self.scale)
        return Residuals(standardized, np.ones(self.outcome.subjects.count), self.n_coefficients)


@dataclass(frozen=True)
class Proposal:
    """One working covariance, to be estimated from a plain fit."""

    name: str
    model: CovarianceModel
    plain: PlainFit

    @cached_property
    def covariance(self) -> WorkingCovariance:
        return self.model.estimate(self.plain.residuals())

    def score(self) -> float:
        """The BIC of the residuals' normal pseudo-likelihood. QIC tells structures apart poorly."""
        outcome = self.plain.outcome
        loglik = outcome.gaussian_loglik(self.plain.predictor, self.covariance.whitener)
        return float(self.covariance.n_parameters * np.log(outcome.subjects.count) - 2 * loglik)


@dataclass(frozen=True)
class CovarianceChoice:
    visits: Visits
    requested: str

    @classmethod
    def of(cls, design: Design, keys: CorrelationKeys) -> "CovarianceChoice":
        return cls(Visits(design, keys.distance == "visit", keys.rho, keys.m or 1), keys.correlation)

    @property
    def is_auto(self) -> bool:
        return self.requested == "auto"

    def check(self) -> None:
        if self.is_auto:
            return
        if obstacle := CORRELATIONS[self.requested].obstacle(self.visits):
            raise StudyError(f'"correlation: {self.requested}" cannot be used: {obstacle}')
        if self.visits.rho is not None:
            correlation = self.model(self.requested).correlation
            try:
                if correlation.fixed is not None:
                    correlation.whitener(correlation.fixed)
            except FitError as error:
                raise StudyError(f"rho: {error}") from None

    def model(self, name: str) -> CovarianceModel:
        return CovarianceModel(CORRELATIONS[name].build(self.visits))

    def propose(self, name: str, plain: PlainFit) -> Proposal:
        return Proposal(name, self.model(name), plain)

    def select(self, plain: PlainFit, select_under: Callable[[Proposal], Selection]) -> Selection:
        """The selection under the requested covariance, or under the best one for which there is any."""
        if not self.is_auto:
            return select_under(self.propose(self.requested, plain))
        candidates, ranked = self._ranked(plain)
        passed_over: list[Notice] = []
        for proposal in ranked:
            try:
                selection = select_under(proposal)
            except FitError as error:
                if proposal.name == "independence":
                    raise
                message = f'"auto" passed over "{proposal.name}", which failed. {error}'
                passed_over.append(Notice("correlation_passed_over", message))
                continue
            marked = [replace(candidate, chosen=candidate.value == proposal.name) for candidate in candidates]
            return replace(
                selection, candidates=(*marked, *selection.candidates), notices=(*passed_over, *selection.notices)
            )
        raise AssertionError("independence always has a score")

    def _ranked(self, plain: PlainFit) -> tuple[list[Candidate], list[Proposal]]:
        """A candidate for every correlation, and those that have a score from the best down."""
        candidates, scored = [], {}
        for name, kind in CORRELATIONS.items():
            score, note = None, kind.reason_to_skip(self.visits)
            if note is not None:
                note = f"Not tried: {note}"
            else:
                try:
                    proposal = self.propose(name, plain)
                    score = proposal.score()
                    scored[score, name] = proposal
                except FitError as error:
                    note = str(error)
            candidates.append(Candidate("correlation", name, "pseudo_bic", score, note=note))
        return candidates, [scored[key] for key in sorted(scored)]

    def restore(self, name: str, stored: Stored) -> WorkingCovariance:
        return self.model(name).at(stored["correlation"], stored["variance"])

    def phrase(self, name: str) -> str:
        return f"the {name} working correlation" + (", which fitted the residuals best" if self.is_auto else "")

    def notices(self, name: str, covariance: WorkingCovariance) -> Iterator[Notice]:
        repeated = self.visits.design.repeated
        if self.visits.by_visit and CORRELATIONS[name].needs_order and repeated.any():
            yield Notice(
                "tied_visits",
                f"Rows that repeat a subject's time ({int(repeated.sum()):,}) are put in an arbitrary order, yet "
                '"distance: visit" counts them as separate visits. "composite" with "distance: time" needs no order.',
            )
        if covariance.is_held_at_zero:
            yield Notice(
                "boundary",
                f"The {name} correlation is held at 0, because on these times it cannot be negative. The true one may "
                'be, and the fit is that of independence. "ar1" with "distance: visit" allows a negative one.',
            )


def stored_covariance(covariance: WorkingCovariance) -> dict[str, Floats]:
    return {"correlation": covariance.correlation_parameters, "variance": covariance.variance_parameters}
