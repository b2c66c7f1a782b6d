"""The simulation's tables: every measure is a mean over replicates, with its Monte Carlo standard error."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lvcm_steps.inference.hypotheses import HYPOTHESES
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.stages.tables import conform
from lvcm_steps.study.simulation import Cell

ALL_CURVES = "(all)"
_CELL = {"scenario": float, "subjects": int}
COLUMNS: dict[str, dict[str, type]] = {
    "simulation": {**_CELL, "term": str, "measure": str, "value": float, "mc_se": float, "n": int},
    "simulation_curves": {
        **{**_CELL, "term": str},
        **dict.fromkeys(
            ("time", "truth", "mean", "median", "sd", "bias", "bias_mc_se", "coverage", "coverage_mc_se"), float
        ),
    },
    "warnings": {"code": str, "message": str},
}
_AS_RECORDED = ("mse", "band_coverage", "band_width", "interval_width")


@dataclass(frozen=True)
class SimulationResult:
    simulation: pd.DataFrame
    simulation_curves: pd.DataFrame
    warnings: pd.DataFrame


def summarize(
    replicates: Mapping[tuple[str, Cell], pd.DataFrame], levels: Mapping[str, float], baseline: str
) -> SimulationResult:
    """`replicates` holds the rows of Experiment.run for each model and cell."""
    parts: dict[str, list[pd.DataFrame]] = {name: [] for name in COLUMNS}
    for (model, cell), rows in replicates.items():
        label = {"model": model, "scenario": cell.scenario or np.nan, "subjects": cell.subjects}
        terms = _by_term(rows)
        measures = {term: _measures(of_term, 1 - levels[model]) for term, of_term in terms.items()}
        if model != baseline:
            for term, other in _by_term(replicates[baseline, cell]).items():
                if term in terms:
                    measures[term] |= _against_baseline(terms[term], other)
        failures = rows.reindex(columns=["replicate", "failure", "message"]).drop_duplicates("replicate")
        model_terms = [measures[term] for term, of_term in terms.items() if of_term["kind"].iloc[0] == "term"]
        measures[ALL_CURVES] = _overall(model_terms) | {"failure_rate": failures["failure"].notna().astype(float)}
        parts["simulation"].append(
            pd.DataFrame([*_averaged(measures | _parameters(rows)), *_median_biases(terms)]).assign(**label)
        )
        parts["simulation_curves"] += [_by_time(terms[term]).assign(term=term, **label) for term in terms]
        parts["warnings"].append(pd.DataFrame(_warnings(failures, cell)).assign(model=model))
    return SimulationResult(**{name: conform(parts[name], columns) for name, columns in COLUMNS.items()})


def _by_term(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    if "term" not in rows:
        return {}
    return dict(list(rows[rows["kind"] != "parameter"].set_index("replicate").groupby("term", sort=False)))


def _parameters(rows: pd.DataFrame) -> dict[str, dict[str, pd.Series]]:
    if "value" not in rows:
        return {}
    by_name = rows[rows["kind"] == "parameter"].groupby("term", sort=False)["value"]
    return {name: {"parameter": values} for name, values in by_name}


def _median_biases(terms: Mapping[str, pd.DataFrame]) -> Iterator[dict[str, Any]]:
    """The mean over times of |median error|, which stays finite under weak instruments.

    Its Monte Carlo error is the mean of the medians' own, each from the spread of the middle half.
    """
    for term, replicates in terms.items():
        for name, column in (("median_bias", "estimate"), ("raw_median_bias", "raw")):
            errors = (_stacked(replicates, column) - _stacked(replicates, "truth")).dropna(axis=1, how="all")
            if errors.shape[1]:
                error = 0.93 * (errors.quantile(0.75) - errors.quantile(0.25)) / np.sqrt(errors.count())
                yield {
                    "term": term,
                    "measure": name,
                    "value": errors.median().abs().mean(),
                    "mc_se": error.mean(),
                    "n": len(replicates),
                }


def _stacked(replicates: pd.DataFrame, column: str) -> pd.DataFrame:
    """A column of arrays as replicates by times."""
    return pd.DataFrame(np.stack(replicates[column]), index=replicates.index)


def _measures(replicates: pd.DataFrame, alpha: float) -> dict[str, pd.Series]:
    time, truth = replicates["time"].iloc[0], replicates["truth"].iloc[0]
    errors = _stacked(replicates, "estimate") - _stacked(replicates, "truth")
    covered = _stacked(replicates, "covered")
    measures = {name: replicates[name] for name in _AS_RECORDED if name in replicates}
    measures |= {"bias": errors.mean(axis=1), "uase": (errors**2).mean(axis=1)}
    measures |= {"coverage": covered.mean(axis=1), "supported": covered.notna().mean(axis=1)}
    if not _lies_in(truth, time, dimension=1):
        # Şentürk & Müller divide by the curve's range, which a constant does not have.
        measures |= {"made": errors.abs().mean(axis=1) / np.ptp(truth), "wase": measures["uase"] / np.ptp(truth) ** 2}
        measures["raw_made"] = (_stacked(replicates, "raw") - _stacked(replicates, "truth")).abs().mean(
            axis=1
        ) / np.ptp(truth)
    for dimension, hypothesis in enumerate(HYPOTHESES):
        if (p_values := replicates.get(f"p_{hypothesis}")) is not None:
            kind = "false_rejection" if _lies_in(truth, time, dimension) else "power"
            measures[f"{kind}_{hypothesis}"] = (p_values < alpha).astype(float).where(p_values.notna())
    return measures


def _lies_in(truth: Floats, time: Floats, dimension: int) -> bool:
    """Whether the curve is zero (0), constant (1) or linear (2)."""
    powers = np.vander(time - time.mean(), dimension)
    rest = truth - powers @ np.linalg.lstsq(powers, truth)[0] if dimension else truth
    return bool(np.abs(rest).max() <= 1e-10 * np.abs(truth).max())


def _against_baseline(replicates: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, pd.Series]:
    """Sosa & Díaz's ratio (30) and win rate (31), on the replicates that both models fitted."""
    ratio = (replicates["mse"] / baseline["mse"]).dropna()
    wins = {"baseline_wins": (ratio > 1 + 1e-9).astype(float)}
    # One number's squared error can be all but zero, and a ratio to it then has no mean.
    return wins | {"mse_ratio": ratio} if baseline["is_curve"].all() else wins


def _overall(terms: list[dict[str, pd.Series]]) -> dict[str, pd.Series]:
    """The summed mean squared error; and MADE, WASE and UASE, averaged over the curves that have them."""
    overall = {}
    for name in ("mse", "made", "raw_made", "wase", "uase"):
        if each := [measures[name] for measures in terms if name in measures]:
            table = pd.concat(each, axis=1)
            overall[name] = table.sum(axis=1, skipna=False) if name == "mse" else table.mean(axis=1)
    return overall


def _averaged(measures: Mapping[str, Mapping[str, pd.Series]]) -> Iterator[dict[str, Any]]:
    for term, of_term in measures.items():
        for name, values in of_term.items():
            if values.count():
                yield {
                    "term": term,
                    "measure": name,
                    "value": values.mean(),
                    "mc_se": values.sem(),
                    "n": values.count(),
                }


def _by_time(replicates: pd.DataFrame) -> pd.DataFrame:
    estimates = _stacked(replicates, "estimate")
    covered = _stacked(replicates, "covered")
    truth = _stacked(replicates, "truth")
    return pd.DataFrame(
        {
            "time": replicates["time"].iloc[0],
            "truth": truth.mean(),
            "mean": estimates.mean(),
            "median": estimates.median(),
            "sd": estimates.std(),
            "bias": (estimates - truth).mean(),
            "bias_mc_se": (estimates - truth).sem(),
            "coverage": covered.mean(),
            "coverage_mc_se": covered.sem(),
        }
    )


def _warnings(failures: pd.DataFrame, cell: Cell) -> Iterator[dict[str, str]]:
    for code, failed in failures.dropna().groupby("failure"):
        message = f"With {cell.description}, {len(failed):,} of {len(failures):,} replicates failed and are left out."
        yield {"code": code, "message": f"{message} The first: {failed['message'].iloc[0]}"}
