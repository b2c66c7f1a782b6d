"""The infer stage: the `curves`, `coefficients` and `tests` tables of one model."""

from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from lvcm_steps.data.design.design import Design
from lvcm_steps.errors import Notice
from lvcm_steps.inference import cautions
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.estimates import Columns, Estimates, Fitted
from lvcm_steps.inference.requests import joint_hypotheses
from lvcm_steps.inference.sampling import Sampling
from lvcm_steps.inference.small_sample import FixedDf, WithExcessKept
from lvcm_steps.inference.support import Support
from lvcm_steps.inference.testing import AnalysedCurve, about_tests, joint_verdict, verdicts_on_curves
from lvcm_steps.inference.time_averages import with_times_settled
from lvcm_steps.study.model import ModelSettings


@dataclass(frozen=True)
class Inference:
    curves: pd.DataFrame
    coefficients: pd.DataFrame
    tests: pd.DataFrame
    description: str
    notices: tuple[Notice, ...]


def infer(
    design: Design, settings: ModelSettings, estimands: list[Estimand], fitted: Fitted, sampling: Sampling
) -> Inference:
    is_auto = settings.inference == "auto"
    if is_auto and design.facts.n_clusters and not isinstance(sampling.reference, FixedDf):
        sampling = replace(sampling, reference=WithExcessKept(sampling.reference, design.facts.n_clusters))
    support = Support(design, fitted.readout, smoothing_chosen=is_auto and sampling.after_selection)
    estimates = Estimates(design, settings, fitted, sampling, support)
    curves, coefficients, tests, analysed, settled = [], [], [], {}, []
    notices = [*sampling.notices, *cautions.few_units(design, settings)]
    for asked in estimands:
        estimand = asked.linear_at(fitted.readout, fitted.coefficients)
        estimand, on_times = with_times_settled(estimand, estimates.supported_times, design, settings.at_visits)
        settled.append(estimand)
        notices += on_times
        if estimand.is_curve:
            whole, vaguest = estimates.analysed(estimand)
            curves.append(estimates.curve(estimand, whole, vaguest))
            analysed[estimand.name] = AnalysedCurve(estimand, whole)
            if estimand.kind != "prediction":
                verdicts = verdicts_on_curves([analysed[estimand.name]], sampling, design, settings)
                tests += [{"term": estimand.name} | asdict(verdict) for verdict in verdicts]
            notices += cautions.off_the_data(design.in_cycle(curves[-1]["time"]), whole.times, settings.at_visits)
            notices += cautions.no_standard_error(estimand.name, whole, design.unit)
        else:
            coefficients.append(estimates.number(estimand))
            notices += cautions.wider_bootstrap(coefficients[-1])

    notices += cautions.unsupported([(curve.estimand, curve.whole) for curve in analysed.values()], design)
    for estimand in settled:
        notices += () if estimand.is_curve else cautions.unsupported_time(estimand, support, design.unit)
    notices += cautions.numbers_with_no_standard_error(coefficients, design.unit)

    for name, members in joint_hypotheses(design, settings, settled).items():
        if members[0].is_curve:
            verdicts = verdicts_on_curves([analysed[member.name] for member in members], sampling, design, settings)
        else:
            verdicts = [joint_verdict(list(map(estimates.once, members)), sampling, design.units.count, is_auto)]
        tests += [{"term": name} | asdict(verdict) for verdict in verdicts]
    notices += cautions.refused_tests(tests, design)
    if fitted.resamples is not None:
        notices += fitted.resamples.notices(fitted.coefficients)

    description = _about_units(design) + sampling.description + (_about_bands(settings, sampling) if curves else "")
    if any(test["term"] in analysed for test in tests):
        description += about_tests(sampling, is_auto)
    description = " ".join([description, *dict.fromkeys(estimand.note for estimand in settled if estimand.note)])
    tables = _stacked(curves), _stacked(coefficients), pd.DataFrame(tests)
    return Inference(*tables, description, tuple(dict.fromkeys(notices)))


def _about_units(design: Design) -> str:
    if design.facts.n_clusters is None:
        return ""
    return (
        f'The independent units are the {design.facts.n_clusters:,} clusters in "{design.facts.origin.cluster}": '
        "standard errors, degrees of freedom, folds and resamples go by them. "
    )


def _about_bands(settings: ModelSettings, sampling: Sampling) -> str:
    if settings.band == "sup_t" and not sampling.pointwise_only:
        return f" The sup-t bands hold over all supported {'visits' if settings.at_visits else 'times'} at once."
    if settings.bridge is None:
        return " The Bonferroni bands hold at the supported times of the grid, not between them."
    order = ("first", "second")[settings.bridge.derivative - 1]
    return f" The Bonferroni bands hold over all supported times if the {order} derivative keeps its stated bound."


def _stacked(parts: list[Columns]) -> pd.DataFrame:
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())})
