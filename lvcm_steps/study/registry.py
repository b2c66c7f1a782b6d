"""The methods that a study may name."""

from lvcm_steps.study.binned_models import TransformationSettings, TwoStepSettings
from lvcm_steps.study.change_point_models import ChangePointSettings
from lvcm_steps.study.distribution_models import DistributionSettings
from lvcm_steps.study.likelihood_models import MixedSettings, MmrmSettings
from lvcm_steps.study.local_models import ComponentwiseSettings, KernelSettings
from lvcm_steps.study.model import ModelSettings
from lvcm_steps.study.proportion_models import ProportionsSettings
from lvcm_steps.study.spline_models import GeeSettings, PenalizedSettings, WlsSettings

METHODS: dict[str, type[ModelSettings]] = {
    "gee": GeeSettings,
    "wls": WlsSettings,
    "penalized": PenalizedSettings,
    "kernel": KernelSettings,
    "componentwise": ComponentwiseSettings,
    "two_step": TwoStepSettings,
    "transformation": TransformationSettings,
    "distribution": DistributionSettings,
    "mixed": MixedSettings,
    "mmrm": MmrmSettings,
    "change_point": ChangePointSettings,
    "proportions": ProportionsSettings,
}
