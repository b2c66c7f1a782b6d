"""The keys that describe a response's distribution, and those of the method that does so with no model."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from lvcm_steps.study.base import Number, Positive, Stage, Terms, listed
from lvcm_steps.study.local_models import DEFAULT_KERNEL, KernelName
from lvcm_steps.study.model import FormulaKeys, Grid, ModelSettings, Profiles
from lvcm_steps.study.spline_models import Weighting

USUAL_QUANTILES = (0.1, 0.5, 0.9)


class QuantileKeys(ModelSettings):
    predicts_means: ClassVar[bool] = False

    above: Annotated[tuple[Number, ...], BeforeValidator(listed), Field(max_length=20), Stage.ESTIMATE] = ()
    quantiles: Annotated[
        tuple[Annotated[Number, Field(gt=0, lt=1)], ...], BeforeValidator(listed), Field(max_length=20), Stage.ESTIMATE
    ] = USUAL_QUANTILES

    def formulas(self) -> FormulaKeys:
        """A distribution has a level of its own, so factors are always coded as beside an intercept."""
        return FormulaKeys(f"{self.varying} + 1", None)


class DistributionSettings(QuantileKeys):
    implementation: ClassVar[str] = "lvcm_steps.methods.local.distribution:Distribution"
    unused_keys: ClassVar[tuple[str, ...]] = ("constant", "center", "split", "contrasts", "tests")
    reports_terms: ClassVar[bool] = False

    method: Literal["distribution"] = "distribution"
    varying: Terms = "1"
    predict: Profiles = Field(default_factory=dict)
    grid: Annotated[Grid, Stage.ESTIMATE] = 100
    kernel: Annotated[KernelName, Stage.SELECT] = DEFAULT_KERNEL
    bandwidth: Annotated[Positive | Literal["auto"], Stage.SELECT] = "auto"
    covariate_bandwidth: Annotated[Positive | Literal["auto"], Stage.ESTIMATE] = "auto"
    weighting: Annotated[Weighting, Stage.SELECT] = "subject"
    inference: Annotated[Literal["auto", "jackknife", "bootstrap"], Stage.INFER] = "auto"

    @property
    def resample_cost(self) -> int:
        return 20

    @model_validator(mode="after")
    def _check_something_is_asked(self) -> Self:
        if not (self.above or self.quantiles):
            raise ValueError('it has nothing to report. Give "quantiles" or "above".')
        return self
