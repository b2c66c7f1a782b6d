"""The keys of the methods with random effects."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from lvcm_steps.errors import quoted, suggestion
from lvcm_steps.study.base import Count, Names, Stage, Text
from lvcm_steps.study.model import EACH_RESPONSE, FormulaKeys, ModelSettings
from lvcm_steps.study.spline_models import BasisKeys
from lvcm_steps.study.visit_keys import Bin

TREND = ("Intercept", "time")
EFFECT = ("after", "since")


class MixedSettings(BasisKeys):
    implementation: ClassVar[str] = "lvcm_steps.methods.mixed.mixed:Mixed"

    method: Literal["mixed"] = "mixed"
    random: Text = "1"
    estimator: Annotated[Literal["reml", "ml"], Stage.SELECT] = "reml"
    serial: Annotated[Literal["none", "exponential", "gaussian"], Stage.SELECT] = "none"
    nugget: Annotated[bool | None, Stage.SELECT] = None
    select: Annotated[Literal["auto", "aic", "bic"], Stage.SELECT] = "auto"

    @property
    def resample_cost(self) -> int:
        return 50 if self.serial == "none" else 300

    def formulas(self) -> FormulaKeys:
        return FormulaKeys(self.varying, self.constant, self.random)

    @model_validator(mode="after")
    def _check_mixed_keys(self) -> Self:
        if self.serial == "none" and self.nugget:
            raise ValueError('"nugget" is measurement error beside a "serial" correlation. Set one, or remove it.')
        return self


class MmrmSettings(ModelSettings):
    implementation: ClassVar[str] = "lvcm_steps.methods.mixed.mmrm:Mmrm"
    preparation: ClassVar[str] = "lvcm_steps.data.design.prepare_visits:prepare_visits"
    at_visits: ClassVar[bool] = True

    method: Literal["mmrm"] = "mmrm"
    bin: Bin | None = None
    estimator: Annotated[Literal["reml", "ml"], Stage.SELECT] = "reml"

    @property
    def resample_cost(self) -> int:
        return 50

    @model_validator(mode="after")
    def _check_mmrm_keys(self) -> Self:
        if self.varying is None:
            raise ValueError('"mmrm" needs "varying" terms, such as "1 + arm". Each gets a value at each visit.')
        if self.bridge is not None:
            raise ValueError('"mmrm" estimates nothing between visits, so it has no "bridge". Remove it.')
        return self


def listed_terms(formula: str) -> list[str]:
    """The names in a sum such as "1 + time", with the intercept unless there is a 0."""
    parts = [part.strip() for part in formula.split("+")]
    names = [part for part in parts if part not in ("0", "1")]
    return list(dict.fromkeys(names if "0" in parts else ["Intercept", *names]))


class ChangePointSettings(ModelSettings):
    preparation: ClassVar[str] = "lvcm_steps.data.design.prepare_change_point:prepare_change_point"
    unused_keys: ClassVar[tuple[str, ...]] = ("varying", "predict")
    needs_terms: ClassVar[bool] = False
    predicts_means: ClassVar[bool] = False
    term_labels: ClassVar[dict[str, str]] = {
        "effect": "Difference after the start",
        "time": "time (the trend before the start)",
        "after": "after (the step at the start)",
        "since": "since (the change in trend)",
    }

    method: Literal["change_point"] = "change_point"
    start: Text
    variant: Literal["naive", "varying", "shared", "additive"] = "shared"
    random: Text = "1 + time + after + since"
    start_depends_on: Annotated[Text, Stage.SELECT] = "1"
    effect_depends_on_trend: Annotated[bool, Stage.SELECT] = False
    varies_with_start: Annotated[Names, Field(min_length=1)] = TREND
    basis: Literal["polynomial", "bspline"] = "polynomial"
    size: Annotated[Count, Field(ge=2, le=10)] | Literal["auto"] = "auto"
    estimator: Annotated[Literal["auto", "reml", "ml", "two_stage"], Stage.SELECT] = "auto"

    @property
    def joint(self) -> bool:
        """Whether the start is modelled too."""
        return self.variant in ("shared", "additive")

    @property
    def implementation(self) -> str:  # type: ignore[override]
        return "lvcm_steps.methods.change_point." + (
            "shared_start:SharedStart" if self.joint else "given_start:GivenStart"
        )

    @property
    def resample_cost(self) -> int:
        return 500 if self.joint else 100

    @property
    def inferences_for_clusters(self) -> tuple[str, ...]:
        return ("bootstrap",) if self.joint else super().inferences_for_clusters

    def formulas(self) -> FormulaKeys:
        return FormulaKeys(None, f"{self.constant or 1} + 1")

    def row_inputs(self) -> dict[str, str]:
        return {"start": self.start}

    @model_validator(mode="after")
    def _check_change_point_keys(self) -> Self:
        owners = {
            "start_depends_on": ("shared", "additive"),
            "effect_depends_on_trend": ("shared", "additive"),
            "varies_with_start": ("varying",),
            "basis": ("varying",),
            "size": ("varying", "additive"),
        }
        for key, variants in owners.items():
            if self.variant not in variants and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f'"variant: {self.variant}" does not use "{key}", which is for {quoted(variants)}.')
        random = listed_terms(self.random)
        for key, names, valid in (
            ("random", random, TREND + EFFECT),
            ("varies_with_start", self.varies_with_start, TREND + EFFECT),
            (
                "start_depends_on",
                listed_terms(self.start_depends_on) * self.joint,
                [name for name in TREND if name in random],
            ),
        ):
            for name in names:
                if name not in valid:
                    raise ValueError(f'"{key}" cannot have the term "{name}". {suggestion(name, valid)}')
        if not random or not listed_terms(self.start_depends_on):
            raise ValueError('"random" and "start_depends_on" each need at least one term.')
        estimators = ("ml", "two_stage") if self.joint else ("reml", "ml")
        if self.estimator not in ("auto", *estimators):
            raise ValueError(f'the estimators of "variant: {self.variant}" are {quoted(estimators)}.')
        if self.joint and self.inference in ("jackknife", "sandwich"):
            raise ValueError(
                f'"variant: {self.variant}" has no "inference: {self.inference}". Use "model" or "bootstrap".'
            )
        return self


class ProportionsSettings(ModelSettings):
    implementation: ClassVar[str] = "lvcm_steps.methods.mixed.proportions:Proportions"
    preparation: ClassVar[str] = "lvcm_steps.data.design.prepare_proportions:prepare_proportions"
    unused_keys: ClassVar[tuple[str, ...]] = ("varying",)

    method: Literal["proportions"] = "proportions"
    response: Text | Annotated[tuple[Text, ...], Field(min_length=2, max_length=20)] = EACH_RESPONSE  # type: ignore[assignment]
    trials: Text | None = None
    link: Literal["logit", "log", "probit", "identity", "generalized_logit", "cumulative_logit"] = "logit"
    parallel: bool | None = None
    random: Text = "1"
    level1: Literal["delta", "inverse_n"] = "delta"
    estimator: Annotated[Literal["rigls", "igls"], Stage.SELECT] = "rigls"

    @property
    def link_name(self) -> str:
        return self.link.rpartition("_")[2]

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
        if len(self.categories) > 2 and not self.link.endswith("_logit"):
            raise ValueError('more than two categories need "link: generalized_logit" or "link: cumulative_logit".')
        if self.parallel is not None and self.link != "cumulative_logit":
            raise ValueError('"parallel" belongs to "link: cumulative_logit". Remove it.')
        return self
