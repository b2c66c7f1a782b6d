"""The keys of the methods that fit each bin of time, and then smooth."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from lvcm_steps.study.base import Count, Names, Number, Stage, listed
from lvcm_steps.study.local_models import LocalSettings
from lvcm_steps.study.model import FormulaKeys, Profiles
from lvcm_steps.study.visit_keys import Bin


class BinnedSettings(LocalSettings):
    has_initial: ClassVar[bool] = True
    unused_keys: ClassVar[tuple[str, ...]] = ("constant",)

    bin: Literal["auto"] | Bin = "auto"
    bin_weights: Annotated[Literal["count", "equal"], Stage.SELECT] = "count"
    select: Annotated[Literal["auto", "bins", "subjects"], Stage.SELECT] = "auto"


class TwoStepSettings(BinnedSettings):
    implementation: ClassVar[str] = "lvcm_steps.methods.binned.two_step:TwoStep"
    preparation: ClassVar[str] = "lvcm_steps.data.design.prepare_bins:prepare_two_step"

    method: Literal["two_step"] = "two_step"
    lagged: Names = ()
    lag: Annotated[Count, Field(ge=0, le=50)] = 1
    window: Annotated[Count, Field(ge=1, le=20)] | Literal["auto"] = "auto"
    max_window: Annotated[Count, Field(ge=1, le=20)] = 3
    instrument: bool = False

    @property
    def starting_lags(self) -> range:
        return range(self.lag, self.lag + (self.max_window if self.window == "auto" else self.window))

    @model_validator(mode="after")
    def _check_lag_keys(self) -> Self:
        if not self.lagged and (self.instrument or (self.lag, self.window, self.max_window) != (1, "auto", 3)):
            raise ValueError('"lag", "window" and "instrument" apply to the columns that "lagged" lists. List them.')
        if self.window != "auto" and self.max_window != 3:
            raise ValueError('"max_window" belongs to "window: auto". Remove one of them.')
        if both := set(self.lagged) & set(self.center):
            raise ValueError(
                f'"{min(both)}" cannot be both lagged and centred. Subtract a typical value in data.derive.'
            )
        return self


class TransformationSettings(BinnedSettings):
    implementation: ClassVar[str] = "lvcm_steps.methods.binned.transformation:Transformation"
    predicts_means: ClassVar[bool] = False
    preparation: ClassVar[str] = "lvcm_steps.data.design.prepare_bins:prepare_transformation"

    method: Literal["transformation"] = "transformation"
    link: Literal["logit", "cloglog", "probit"] = "logit"
    predict: Annotated[Profiles, Stage.ESTIMATE] = Field(default_factory=dict)
    above: Annotated[tuple[Number, ...], BeforeValidator(listed), Field(max_length=20), Stage.ESTIMATE] = ()
    quantiles: Annotated[
        tuple[Annotated[Number, Field(gt=0, lt=1)], ...], BeforeValidator(listed), Field(max_length=20), Stage.ESTIMATE
    ] = (0.1, 0.5, 0.9)

    @property
    def link_name(self) -> str:
        return self.link

    @property
    def resample_cost(self) -> int:
        return 20

    def formulas(self) -> FormulaKeys:
        """The baseline takes the intercept's place, so factors are always coded as beside one."""
        return FormulaKeys(f"{self.varying} + 1", None)

    @model_validator(mode="after")
    def _check_prediction_keys(self) -> Self:
        if not self.predict and (self.above or self.quantiles != (0.1, 0.5, 0.9)):
            raise ValueError('"above" and "quantiles" apply to the profiles under "predict". Add one.')
        return self
