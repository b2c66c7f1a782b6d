"""The methods that a study may name."""

from lvcm_steps.study.model import ModelSettings
from lvcm_steps.study.spline_models import GeeSettings, WlsSettings

METHODS: dict[str, type[ModelSettings]] = {
    "gee": GeeSettings,
    "wls": WlsSettings,
}
