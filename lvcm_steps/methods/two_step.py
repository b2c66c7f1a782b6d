"""Least squares or instrumental variables in each bin, then smoothing (Fan & Zhang 2000; Şentürk & Müller 2008)."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property

import numpy as np

from lvcm_steps.data.design.prepare_bins import INSTRUMENT
from lvcm_steps.methods.local import lag_exhibits
from lvcm_steps.methods.local.binned import BinnedMethod
from lvcm_steps.methods.protocol import Details, Estimate, Exhibit, HeldOut, RowFit, Tuning
from lvcm_steps.numerics.arrays import Floats
from lvcm_steps.numerics.smoothing.bin_regression import BinFit, BinRegression
from lvcm_steps.study.binned_models import TwoStepSettings


class TwoStep(BinnedMethod):
    settings: TwoStepSettings

    @property
    def default_selection(self) -> str:
        # Least squares predicts best even when it is biased, so prediction cannot judge an instrumented fit.
        return "bins" if self.settings.instrument else "subjects"

    @cached_property
    def _instruments(self) -> Floats:
        design = self.design
        terms = zip(design.terms, design.matrix.T, strict=True)
        return self.cells.means(
            np.column_stack([design.inputs.get(INSTRUMENT + term.name, own) for term, own in terms])
        )

    def fit_bin(self, cells: slice, known: Floats | None = None) -> BinFit:
        columns, response = self.cell_means
        return BinRegression(
            columns[cells], response[cells], self._instruments[cells] if self.settings.instrument else None
        )

    def title(self) -> str:
        settled = self.design.facts.settled
        kind = "Instrumental variables" if self.settings.instrument else "Least squares"
        if not self.settings.lagged:
            return kind
        first, last = int(settled["lag"]), int(settled["lag"] + settled["window"] - 1)
        lags = f"lag {first}" if first == last else f"lags {first} to {last}"
        chosen = ", chosen by backward deletion" if self.settings.window == "auto" else ""
        return f"{kind} on {lags}{chosen} (Şentürk & Müller 2008)"

    @cached_property
    def _held_out_terms(self) -> Callable[[float], Floats]:
        design = self.design
        smoother = self.smoother()
        raw = self.unmixed(self.raw)
        deviations = self.left_out_raw()[0]

        def terms(bandwidth: float) -> Floats:
            result = np.empty(design.matrix.shape)
            for block in design.subjects.blocks(8 * len(raw)):
                waves, wave_of = np.unique(design.wave[block.rows], return_inverse=True)
                weights = smoother.matrix(bandwidth, design.distinct_times[waves])[wave_of]
                changes = (block.groups.spread(own[block.members].toarray()) for own in deviations)
                result[block.rows] = weights @ raw - np.transpose(
                    [np.einsum("ij,ij->i", weights, own) for own in changes]
                )
            return result

        return cache(terms)

    def score_by_subjects(self) -> Callable[[Mapping[str, float]], float]:
        used, weights = self.used_rows, self.design.subjects.equal_weights
        columns, response = self.origins.columns[used], self.design.response[used]
        return self.prediction_error(lambda h: self._held_out_terms(h)[used], columns, response, weights[used])

    def held_out(self, tuning: Tuning, estimate: Estimate) -> HeldOut:
        predicted = np.sum(self.by_term(tuning.smoothing, self._held_out_terms) * self.origins.columns, axis=1)
        return HeldOut(self.design.response - predicted, self.design.subjects.count)

    def details(self, tuning: Tuning, estimate: Estimate) -> Details:
        nodes = self.readout(tuning).nodes
        curves = self.curves(self.smoother(), tuning.smoothing, nodes.times, self.raw[None])[0]
        fitted = np.sum(nodes.interpolate(curves, self.design.times) * self.origins.columns, axis=1)
        residuals = self.design.response - fitted
        rows = RowFit(fitted, residuals, self.held_out(tuning, estimate).errors - residuals)
        return Details(rows if np.isnan(residuals).mean() < 0.5 else None, tuple(self._exhibits(tuning, nodes.frame)))

    def _exhibits(self, tuning: Tuning, times: Floats) -> Iterator[Exhibit]:
        yield from lag_exhibits.deletions(self.design)
        if not self.settings.instrument:
            return
        columns, response = self.cell_means
        plain = [BinRegression(columns[own], response[own]).estimate for own in map(self.cells.of_bin, self.places)]
        both = self.curves(self.smoother(), tuning.smoothing, times, np.array([self.raw, plain]))
        yield lag_exhibits.plain_beside_instrumented(self.design, times, *both @ self.origins.mixing.T)
        yield lag_exhibits.strength(self.design, self.bins)
