"""The keys of the methods that fit each bin of time, and then smooth."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from lvcm_steps.errors import suggestion
from lvcm_steps.study.base import Count, Names, Stage
from lvcm_steps.study.distribution_models import USUAL_QUANTILES, QuantileKeys
from lvcm_steps.study.local_models import LocalSettings, SplineKeys
from lvcm_steps.study.model import Profiles
from lvcm_steps.study.visit_keys import Bin

Lag = Annotated[Count, Field(ge=0, le=50)]
Window = Annotated[Count, Field(ge=1, le=20)] | Literal["auto"]


class BinnedSettings(LocalSettings):
    has_initial: ClassVar[bool] = True
    unused_keys: ClassVar[tuple[str, ...]] = ("constant",)

    bin: Literal["auto"] | Bin = "auto"
    bin_weights: Annotated[Literal["count", "equal"], Stage.SELECT] = "count"
    select: Annotated[Literal["auto", "bins", "subjects"], Stage.SELECT] = "auto"


class TwoStepSettings(BinnedSettings, SplineKeys):
    implementation: ClassVar[str] = "lvcm_steps.methods.binned.two_step:TwoStep"
    preparation: ClassVar[str] = "lvcm_steps.data.design.prepare_bins:prepare_two_step"

    method: Literal["two_step"] = "two_step"
    lagged: Names = ()
    lag: Lag | dict[str, Lag] = 1
    window: Window | dict[str, Window] = "auto"
    max_window: Annotated[Count, Field(ge=1, le=20)] = 3
    instrument: bool = False
    raw_covariance: Annotated[bool, Stage.ESTIMATE] = False
    inference: Annotated[Literal["auto", "jackknife", "sandwich", "model", "bootstrap"], Stage.INFER] = "auto"  # type: ignore[assignment]

    @property
    def share_a_window(self) -> bool:
        return not isinstance(self.lag, dict) and not isinstance(self.window, dict)

    def is_window_chosen(self, column: str) -> bool:
        return self._window_of(column) == "auto"

    def starting_lags(self, column: str) -> range:
        lag, window = self.lag.get(column, 1) if isinstance(self.lag, dict) else self.lag, self._window_of(column)
        return range(lag, lag + (self.max_window if window == "auto" else window))

    def _window_of(self, column: str) -> int | Literal["auto"]:
        return self.window.get(column, "auto") if isinstance(self.window, dict) else self.window

    @model_validator(mode="after")
    def _check_lag_keys(self) -> Self:
        if not self.lagged and (self.instrument or (self.lag, self.window, self.max_window) != (1, "auto", 3)):
            raise ValueError('"lag", "window" and "instrument" apply to the columns that "lagged" lists. List them.')
        if self.max_window != 3 and not any(map(self.is_window_chosen, self.lagged)):
            raise ValueError('"max_window" belongs to "window: auto". Remove one of them.')
        for key, asked in (("lag", self.lag), ("window", self.window)):
            for name in asked if isinstance(asked, dict) else ():
                if name not in self.lagged:
                    raise ValueError(f'{key}: "{name}" is not under "lagged". {suggestion(name, self.lagged)}')
        return self


class TransformationSettings(BinnedSettings, QuantileKeys):
    implementation: ClassVar[str] = "lvcm_steps.methods.binned.transformation:Transformation"
    preparation: ClassVar[str] = "lvcm_steps.data.design.prepare_bins:prepare_transformation"

    method: Literal["transformation"] = "transformation"
    link: Literal["logit", "cloglog", "probit"] = "logit"
    predict: Annotated[Profiles, Stage.ESTIMATE] = Field(default_factory=dict)
    pair_weights: Literal["equal", "quasi_likelihood"] = "equal"
    select: Annotated[Literal["auto", "bins", "subjects", "pairs"], Stage.SELECT] = "auto"  # type: ignore[assignment]

    @property
    def link_name(self) -> str:
        return self.link

    @property
    def resample_cost(self) -> int:
        return 20

    @model_validator(mode="after")
    def _check_prediction_keys(self) -> Self:
        if not self.predict and (self.above or self.quantiles != USUAL_QUANTILES):
            raise ValueError('"above" and "quantiles" apply to the profiles under "predict". Add one.')
        return self
