"""The keys of `proportions`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from lvcm_steps.study.base import Stage, Text
from lvcm_steps.study.model import EACH_RESPONSE, FormulaKeys, Level, ModelSettings


class ProportionsSettings(ModelSettings):
    preparation: ClassVar[str] = "lvcm_steps.data.design.prepare_proportions:prepare_proportions"
    unused_keys: ClassVar[tuple[str, ...]] = ("varying",)

    method: Literal["proportions"] = "proportions"
    response: Text | Annotated[tuple[Text, ...], Field(min_length=2, max_length=20)] = EACH_RESPONSE  # type: ignore[assignment]
    trials: Text | None = None
    link: Literal["logit", "log", "probit", "identity", "generalized_logit", "cumulative_logit"] = "logit"
    parallel: bool | None = None
    random: Text = "1"
    level1: Literal["delta", "inverse_n"] = "delta"
    functions: Text | Annotated[dict[Text, Text], Field(min_length=1)] | None = None
    estimator: Literal["rigls", "igls", "quadrature"] = "rigls"
    variance_interval: Annotated[bool, Stage.ESTIMATE] = False
    level: Annotated[Level, Stage.ESTIMATE] = 0.95
    resample: Annotated[Literal["groups", "parametric"], Stage.BOOTSTRAP] = "groups"

    @property
    def implementation(self) -> str:  # type: ignore[override]
        module = "binomial:Binomial" if self.estimator == "quadrature" else "proportions:Proportions"
        return f"lvcm_steps.methods.proportions.{module}"

    @property
    def link_name(self) -> str:
        return "identity" if self.functions else self.link.rpartition("_")[2]

    @property
    def scale_name(self) -> str:
        return "given function" if self.functions else self.link.replace("_", " ")

    @property
    def named_functions(self) -> dict[str, str]:
        return {self.functions: self.functions} if isinstance(self.functions, str) else self.functions or {}

    @property
    def resample_cost(self) -> int:
        return 200 if self.estimator == "quadrature" else 1

    @property
    def is_bootstrap_parametric(self) -> bool:
        return self.resample == "parametric"

    @property
    def inferences_for_clusters(self) -> tuple[str, ...]:
        return ("bootstrap",) if self.estimator == "quadrature" else super().inferences_for_clusters

    @property
    def categories(self) -> tuple[str, ...]:
        """The columns of counts, if the response lists them."""
        return () if isinstance(self.response, str) else self.response

    @property
    def response_column(self) -> str:
        return self.response if isinstance(self.response, str) else self.response[0]

    def formulas(self) -> FormulaKeys:
        return FormulaKeys(None, self.constant, self.random)

    def row_inputs(self) -> dict[str, str]:
        return {"trials": self.trials} if self.trials else {f"category {name}": name for name in self.categories}

    @model_validator(mode="after")
    def _check_proportions_keys(self) -> Self:
        if (self.trials is None) != bool(self.categories) or len(set(self.categories)) < len(self.categories):
            raise ValueError(
                'give "response" and "trials", or list in "response" a column of counts for each category.'
            )
        if self.functions and self.link != "logit":
            raise ValueError('"functions" take the place of a "link". Remove one of them.')
        if len(self.categories) > 2 and not (self.functions or self.link.endswith("_logit")):
            raise ValueError(
                'more than two categories need "link: generalized_logit", "link: cumulative_logit" or "functions".'
            )
        if self.parallel is not None and self.link != "cumulative_logit":
            raise ValueError('"parallel" belongs to "link: cumulative_logit". Remove it.')
        return self

    @model_validator(mode="after")
    def _check_binomial_keys(self) -> Self:
        is_exact = self.estimator == "quadrature"
        if (is_exact or self.is_bootstrap_parametric) and (self.link_name != "logit" or len(self.categories) > 2):
            key = "estimator: quadrature" if is_exact else "resample: parametric"
            raise ValueError(f'"{key}" is for two categories with the logit link.')
        if is_exact and self.level1 != "delta":
            raise ValueError('"estimator: quadrature" takes the counts as binomial, and has no "level1". Remove it.')
        if is_exact and self.inference in ("jackknife", "sandwich"):
            raise ValueError(
                f'"estimator: quadrature" has no "inference: {self.inference}". Use "auto" or "bootstrap".'
            )
        return self
