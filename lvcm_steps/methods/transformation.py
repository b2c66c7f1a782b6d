"""The time-varying linear transformation model (Wu, Tian & Yu 2010)."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from lvcm_steps.errors import located
from lvcm_steps.inference.estimands import Estimand, Part
from lvcm_steps.inference.predictions import Profile
from lvcm_steps.inference.requests import requested_estimands
from lvcm_steps.methods.link_check import link_check
from lvcm_steps.methods.local.binned import BinnedMethod
from lvcm_steps.methods.local.nodes import NodeReadout, flattened
from lvcm_steps.methods.origins import Origins
from lvcm_steps.methods.protocol import Details, Estimate, Parameter, Tuning
from lvcm_steps.numerics.arrays import Counts, Floats, Ints
from lvcm_steps.numerics.equations.families import LINKS
from lvcm_steps.numerics.ranks.links import RANK_LINKS, RankLink
from lvcm_steps.numerics.ranks.regression import RankRegression
from lvcm_steps.study.binned_models import TransformationSettings

_CV_FOLDS = 10
_JACKKNIFE_GROUPS = 20
_MOST_PARTNERS = 50


class Transformation(BinnedMethod):
    settings: TransformationSettings
    default_selection = "bins"

    @property
    def rank_link(self) -> RankLink:
        return RANK_LINKS[self.settings.link]

    @property
    def scale_name(self) -> str:
        return f"the transformation model with the {self.settings.link} link"

    @cached_property
    def origins(self) -> Origins:
        return replace(super().origins, has_baseline=True)

    def fit_bin(self, cells: slice, known: Floats | None = None) -> RankRegression:
        columns, response = self.cell_means
        return RankRegression(columns[cells], response[cells], self.rank_link, known)

    def title(self) -> str:
        return (
            f"The linear transformation model with the {self.settings.link} link (Wu, Tian & Yu 2010), by pairwise "
            "ranks"
        )

    def requested(self) -> list[Estimand]:
        settings, own = self.settings, []
        for name in self._profiles:
            for value in sorted(set(settings.above)):
                label = f"{name}: P({settings.response} > {value:g})"
                own.append(Estimand(label, "prediction", True, (Part(label),), link=LINKS["share"]))
            for level in sorted(set(settings.quantiles)):
                label = f"{name}: quantile {level:g}"
                own.append(Estimand(label, "prediction", True, (Part(label),)))
        return requested_estimands(self.design, settings, None, own)

    @cached_property
    def _profiles(self) -> dict[str, Profile]:
        profiles = {}
        for name, values in self.settings.predict.items():
            with located(f"predict.{name}"):
                profiles[name] = Profile(values, self.design, self.settings)
        return profiles

    def _without_each(self, groups: int) -> Counts:
        n = self.design.subjects.count
        return (np.arange(n) % min(groups, n) != np.arange(min(groups, n))[:, None]).astype(np.uint8)

    def score_by_subjects(self) -> Callable[[Mapping[str, float]], float]:
        """4.9: how well the other folds predict which of two subjects has the higher response."""
        raw = self.unmixed(self.refitted_raw(self._without_each(_CV_FOLDS)))
        smoother = self.smoother()
        first, second = self._pairs_within_folds(len(raw))
        fold = self.cells.subject[first] % len(raw)
        place = np.searchsorted(self.places, self.cells.bin[first])
        columns, response = self.cell_means[0] @ self.origins.mixing, self.cell_means[1]
        gaps = columns[first] - columns[second]
        won = (np.sign(response[first] - response[second]) + 1) / 2
        parts = cache(lambda bandwidth: (smoother.smooth(bandwidth, smoother.times, raw)[fold, place] * gaps).T.copy())

        def score(smoothing: Mapping[str, float]) -> float:
            predictor = sum(parts(smoothing[name])[term] for term, name in enumerate(self.design.varying))
            return float(np.mean((won - self.rank_link.wins(predictor)) ** 2)) if len(won) else np.nan

        return score

    def _pairs_within_folds(self, folds: int) -> tuple[Ints, Ints]:
        """All pairs of cells that share a bin and a fold; in a large bin, each cell with its next fifty."""
        used = np.flatnonzero(np.isin(self.cells.bin, self.places))
        group = self.cells.bin[used] * folds + self.cells.subject[used] % folds
        used, group = used[np.argsort(group, kind="stable")], np.sort(group)
        starts = [np.flatnonzero(group[step:] == group[:-step]) for step in range(1, _MOST_PARTNERS + 1)]
        return used[np.concatenate(starts)], used[np.concatenate([own + step for step, own in enumerate(starts, 1)])]

    def readout(self, tuning: Tuning) -> NodeReadout:
        readout = super().readout(tuning)
        predictions = [estimand.name for estimand in self.estimands() if estimand.kind == "prediction"]
        return replace(readout, freedom={**readout.freedom, **dict.fromkeys(predictions, 1)})

    def coefficients(self, tuning: Tuning, raw: Floats, counts: Counts | None = None) -> Floats:
        terms = super().coefficients(tuning, raw)
        if not self._profiles:
            return terms
        by_bin = self._own_predictions if counts is None else self._predictions_by_bin(raw, counts)
        curves = self._smoothed_predictions(tuning, by_bin, self.settings.degree)
        # Smoothed curves can cross. Sorting them can only bring them nearer the truth (Chernozhukov et al. 2010).
        curves = curves.reshape(*curves.shape[:2], len(self._profiles), -1)
        split = len(set(self.settings.above))
        ordered = np.concatenate([-np.sort(-curves[..., :split]), np.sort(curves[..., split:])], axis=-1)
        return np.hstack([terms, flattened(ordered.reshape(*curves.shape[:2], -1))])

    def _predictions_by_bin(self, raw: Floats, counts: Counts) -> Floats:
        """(B, J, predictions)."""
        profiles = np.stack(
            [profile.terms(self.bins["time"].to_numpy()) for profile in self._profiles.values()], axis=1
        )
        asked = (np.unique(self.settings.above), np.unique(self.settings.quantiles))
        by_bin = []
        for place, (subjects, fit) in enumerate(self.fits):
            assert isinstance(fit, RankRegression)
            by_bin.append(
                fit.distribution(raw[:, place], counts[:, subjects], profiles[place], *asked).reshape(len(raw), -1)
            )
        return np.stack(by_bin, axis=1)

    @cached_property
    def _own_predictions(self) -> Floats:
        return self._predictions_by_bin(self.raw[None], np.ones((1, self.design.subjects.count), np.uint8))

    @cached_property
    def _prediction_bandwidth(self) -> float:
        """One for all predictions, by leaving out a bin. With too few bins for that, the widest."""
        own, ladder = self._own_predictions[0], np.array(self.ladder())
        spread = np.where(np.ptp(own, axis=0) > 0, own.var(axis=0), np.inf)
        errors = np.nan_to_num(
            [np.sum(self.smoother().left_out_errors(value, own) / spread) for value in ladder], nan=np.inf
        )
        return float(ladder[np.argmax(errors <= errors.min() * (1 + 1e-9))])

    def _smoothed_predictions(self, tuning: Tuning, by_bin: Floats, degree: int) -> Floats:
        times, bandwidth = self.readout(tuning).nodes.times, self._prediction_bandwidth
        return self.smoother(degree).smooth(bandwidth, times, by_bin) * self.covered(times)[:, None]

    def estimate(self, tuning: Tuning) -> Estimate:
        estimate = super().estimate(tuning)
        if not self._profiles:
            return estimate
        said = (
            "Each bin's predictions (Cheng, Wei & Ying 1997) are smoothed with bandwidth "
            f"{self._prediction_bandwidth:.3g}."
        )
        parameters = (*estimate.parameters, Parameter("prediction_bandwidth", self._prediction_bandwidth))
        return replace(estimate, parameters=parameters, description=f"{estimate.description} {said}")

    def held_out(self, tuning: Tuning, estimate: Estimate) -> None:
        return None

    def details(self, tuning: Tuning, estimate: Estimate) -> Details:
        return Details(exhibits=tuple(link_check(self.design, self.rank_link)))

    @cached_property
    def _raw_without_groups(self) -> Floats:
        return self.refitted_raw(self._without_each(_JACKKNIFE_GROUPS))

    def raw_for_inference(self) -> Floats:
        """Less Quenouille's estimate of their bias, which smoothing over many small bins would not average away."""
        if self.settings.inference != "auto":
            return self.raw
        bias = (len(self._raw_without_groups) - 1) * (self._raw_without_groups.mean(axis=0) - self.raw)
        # In a bin that is all but separated the estimate of the bias is worse than none.
        return self.raw - np.where(np.abs(bias) < np.abs(self.raw) / 2 + self._standard_errors, bias, 0)

    @property
    def _standard_errors(self) -> Floats:
        assert self.start is not None
        return self.start.raw["se"].to_numpy().reshape(len(self.design.terms), -1).T

    def with_predictions(self, tuning: Tuning, parts: tuple[Floats, ...]) -> tuple[Floats, ...]:
        """A quantile is not smooth enough for leaving out one subject, so groups of them are left out."""
        if not self._profiles:
            return parts
        counts = self._without_each(_JACKKNIFE_GROUPS)
        by_bin = np.concatenate([self._own_predictions, self._predictions_by_bin(self._raw_without_groups, counts)])
        curves = self._smoothed_predictions(tuning, by_bin, self.settings.degree)
        if self.settings.inference == "auto":
            richer = self._smoothed_predictions(tuning, by_bin, self.higher_degree(len(self.bins)))
            curves = np.where(np.isnan(richer).any(axis=0), curves, richer)
        center, refits = flattened(curves)[0], flattened(curves)[1:]
        deviations, shares = np.zeros((2, self.design.subjects.count, len(center)))
        deviations[: len(counts)] = (refits - refits.mean(axis=0)) * np.sqrt(1 - 1 / len(counts))
        shares[: len(counts) - 1] = 1
        more = center, deviations, shares, shares.sum(axis=0)
        return tuple(np.concatenate(pair, axis=-1) for pair in zip(parts, more, strict=True))
