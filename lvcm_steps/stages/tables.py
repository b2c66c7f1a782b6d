"""The result tables' columns and types. These are public: a released column is never removed or renamed."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from lvcm_steps.errors import suggestion

_TEXT = pd.StringDtype("pyarrow", na_value=np.nan)
_INTERVAL = {"estimate": float, "se": float, "lower": float, "upper": float}
_BOOTSTRAP = {"boot_se": float, "boot_lower": float, "boot_upper": float}
_DETAIL = {"kind": str, "interval_center": float, "df": float, "boot_n": float}

COLUMNS: dict[str, dict[str, type]] = {
    "curves": {
        **{"term": str, "time": float, **_INTERVAL, "band_lower": float, "band_upper": float},
        **{**_BOOTSTRAP, "supported": bool, **_DETAIL},
    },
    "coefficients": {"term": str, **_INTERVAL, "p_value": float, **_BOOTSTRAP, **_DETAIL},
    "raw": {"term": str, "time": float, "estimate": float, "se": float, "n": int, "weight": float, "strength": float},
    "parameters": {"name": str, "value": float, "se": float},
    "tests": {
        "term": str,
        "hypothesis": str,
        "statistic": float,
        "p_value": float,
        "df": float,
        "df_denominator": float,
        "constraints": int,
    },
    "selection": {"parameter": str, "candidate": str, "criterion": str, "score": float, "chosen": bool, "note": str},
    "comparison": {
        **{"status": str, "n_subjects": int, "n_rows": int, "df": float},
        **dict.fromkeys(("loglik", "aic", "bic", "qic", "cv", "cv_folds", "cv_rank", "qic_scale"), float),
        **{
            "group": int,
            "method": str,
            "response": str,
            "description": str,
            "inference": str,
            "verdict": str,
            "likelihood": str,
            "n_clusters": float,
        },
    },
    "warnings": {"code": str, "message": str},
    "subject_effects": {"subject": str, "term": str, "estimate": float, "se": float, "kind": str},
    "diagnostics": {
        **dict.fromkeys(("figure", "panel", "series", "label"), str),
        **dict.fromkeys(("x", "y", "lower", "upper"), float),
        **dict.fromkeys(("x_label", "y_label", "style", "title", "caption"), str),
    },
}


class Result:
    """The result tables. Each begins with a `model` column, and is put together when it is first read."""

    curves: pd.DataFrame
    coefficients: pd.DataFrame
    raw: pd.DataFrame
    parameters: pd.DataFrame
    tests: pd.DataFrame
    selection: pd.DataFrame
    comparison: pd.DataFrame
    warnings: pd.DataFrame
    subject_effects: pd.DataFrame
    diagnostics: pd.DataFrame

    def __init__(self, build: Callable[[str], pd.DataFrame]) -> None:
        self._build = build

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in COLUMNS:
            raise AttributeError(f'there is no table "{name}". {suggestion(name, COLUMNS)}')
        return self.__dict__.setdefault(name, self._build(name))

    def __dir__(self) -> list[str]:
        return list(COLUMNS)

    def __getstate__(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name) for name in COLUMNS}

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(getattr(self, name))}" for name in COLUMNS)
        return f"<Result, status {', '.join(self.comparison['status'])}; rows in {sizes}>"


def conform(parts: list[pd.DataFrame], columns: dict[str, type]) -> pd.DataFrame:
    """The parts as one table with a `model` column and exactly `columns`. What a part lacks is null."""
    filled = [part for part in parts if len(part)]
    frame = pd.concat(filled, ignore_index=True) if len(filled) > 1 else filled[0] if filled else pd.DataFrame()
    typed = {}
    for name, kind in {"model": str, **columns}.items():
        values = frame[name].to_numpy() if name in frame else np.full(len(frame), np.nan)
        typed[name] = pd.array(values.astype(object), dtype=_TEXT) if kind is str else values.astype(kind)
    return pd.DataFrame(typed, copy=False)
