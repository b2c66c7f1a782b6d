"""Fit one model to generated studies, and hold each result against the truth."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lvcm_steps.data.dataset import Dataset, Origin
from lvcm_steps.data.prepare import prepare
from lvcm_steps.errors import StudyError, located
from lvcm_steps.inference.estimands import Estimand
from lvcm_steps.inference.hypotheses import HYPOTHESES
from lvcm_steps.inference.infer import Inference
from lvcm_steps.inference.requests import requested_estimands
from lvcm_steps.methods.protocol import Estimate, Method, Selection, method_for
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.streams import Purpose, stream
from lvcm_steps.simulation.custom import Custom
from lvcm_steps.simulation.generator import Generator
from lvcm_steps.simulation.sosa_diaz import SosaDiaz
from lvcm_steps.stages import model as stages
from lvcm_steps.study.model import ModelSettings
from lvcm_steps.study.simulation import Cell, CustomDesign, SimulationSettings
from lvcm_steps.study.study import Study

_TRIAL_STUDIES = 5

Row = dict[str, Any]


class Experiment:
    """One model in one cell. Replicate b has the same data for every model, chunk and number of cores."""

    def __init__(self, simulation: SimulationSettings, cell: Cell, seed: int, model: ModelSettings) -> None:
        self.generator: Generator = Custom(simulation, cell) if isinstance(simulation, CustomDesign) else SosaDiaz(cell)
        self._cell = cell
        self._seed = seed
        self._grid = self.generator.grid(model.grid) if isinstance(model.grid, int) else np.unique(model.grid)
        self._model = model.model_copy(update={"grid": tuple(self._grid)})

    def draw(self, replicate: int) -> pd.DataFrame:
        keys = (self._cell.subjects, self._cell.scenario or 0, replicate)
        return self.generator.draw(stream(self._seed, Purpose.SIMULATION, *keys))

    def check(self) -> None:
        """Raise StudyError if the model cannot suit the design. One unlucky study is no such fault."""
        if self._model.center:
            raise StudyError('"center" would change what the true curves are. Remove it from a simulated model.')
        if self._model.response != "y":
            raise StudyError('the response of a simulated study is "y". Write "response: y".')
        for replicate in range(_TRIAL_STUDIES):
            try:
                method = self._method(self.draw(replicate))
                break
            except StudyError:
                if replicate == _TRIAL_STUDIES - 1:
                    raise
        if method.link.name != self.generator.link:
            raise StudyError(
                f"the design's curves are true for the {self.generator.link} link, but the model has the "
                f"{method.link.name} link. Give both the same family and link."
            )
        for term in method.design.terms:
            self.generator.truth(term.name, self._grid)

    def run(self, replicates: range) -> pd.DataFrame:
        """A row for each replicate and estimand, or one row with no `term` for a replicate that failed."""
        return pd.DataFrame({"replicate": replicate} | row for replicate in replicates for row in self._rows(replicate))

    def _method(self, frame: pd.DataFrame) -> Method:
        dataset = Dataset(frame, Origin("the generated data", "id", "t", len(frame)))
        method = method_for(self._model, prepare(dataset, self._model))
        stages.check(method)
        return method

    def _rows(self, replicate: int) -> list[Row]:
        frame = self.draw(replicate)
        try:
            method = self._method(frame)
        except StudyError as error:
            return [{"failure": "unusable_data", "message": str(error)}]
        selection = stages.select(method)
        fit = stages.estimate(method, selection)
        needs_resamples = self._model.inference == "bootstrap"
        resamples = stages.bootstrap(method, selection, fit, range(self._model.bootstrap)) if needs_resamples else None
        inference = stages.infer(method, selection, fit, resamples)
        if isinstance(inference, stages.Failure):
            return [{"failure": inference.code, "message": inference.message}]
        assert isinstance(selection, Selection) and isinstance(fit, Estimate)
        return list(self._measured(method, selection, fit, inference))

    def _measured(self, method: Method, selection: Selection, fit: Estimate, inference: Inference) -> Iterator[Row]:
        design, readout = method.design, method.readout(selection.tuning)
        p_values = {(row.term, row.hypothesis): row.p_value for row in inference.tests.itertuples()}
        for estimand in requested_estimands(design, self._model, method.link):
            table = inference.curves if estimand.is_curve else inference.coefficients
            own = table[table["term"] == estimand.name]
            truth = self._truth(estimand, self._grid)
            # A constant term is held against its true curve at every time, as the flat curve that it claims.
            estimate, lower, upper = (
                np.broadcast_to(own[name], truth.shape) for name in ("estimate", "lower", "upper")
            )
            judged = ~np.isnan(lower) & (own["supported"].to_numpy() if estimand.is_curve else True)
            at_rows = estimand.loadings(readout, design.times) @ fit.coefficients + estimand.shift(design.times)
            errors = estimand.link.mean(at_rows) - self._truth(estimand, design.times)
            row = {
                "term": estimand.name,
                "kind": estimand.kind,
                "time": self._grid,
                "truth": truth,
                "estimate": estimate.copy(),
                "covered": np.where(judged, _within(lower, truth, upper), np.nan),
                "mse": design.subjects.equal_weights @ errors**2,
                "interval_width": (upper - lower)[judged].mean() if judged.any() else np.nan,
                "smoothing": selection.tuning.smoothing.get(estimand.name, np.nan),
            }
            if not estimand.is_curve:
                row["p_zero"] = own["p_value"].iloc[0]
            elif (banded := own["band_lower"].notna().to_numpy()).any():
                low, high = own["band_lower"].to_numpy()[banded], own["band_upper"].to_numpy()[banded]
                row |= {
                    "band_coverage": float(_within(low, truth[banded], high).all()),
                    "band_width": np.mean(high - low),
                }
                row |= {f"p_{name}": p_values.get((estimand.name, name), np.nan) for name in HYPOTHESES}
            yield row

    def _truth(self, estimand: Estimand, times: Floats) -> Floats:
        parts = [part.weights(times) * self.generator.truth(part.term, part.times(times)) for part in estimand.parts]
        return estimand.link.mean(np.sum(parts, axis=0) + estimand.shift(times))


def check_experiments(study: Study) -> None:
    assert isinstance(study.source, SimulationSettings)
    for cell in study.source.cells():
        for name, model in study.models.items():
            experiment = Experiment(study.source, cell, study.seed, model)
            experiment.draw(0)  # A fault of the design itself belongs to no model.
            with located(f"models.{name}, with {cell.description}"):
                experiment.check()


def _within(lower: Floats, truth: Floats, upper: Floats) -> Floats:
    slack = 1e-12 * np.abs(truth).max()
    return ((lower - slack <= truth) & (truth <= upper + slack)).astype(float)
