"""Numbers as a reader expects them."""

import math
import re

import pandas as pd

NOTHING = "–"


def number(value: float, digits: int = 3) -> str:
    """`digits` significant digits, or every digit before the point."""
    if pd.isna(value):
        return NOTHING
    if math.isinf(value) or not (value == 0 or 1e-4 <= abs(value) < 1e9):
        text = f"{value:.{digits - 1}e}"
    else:
        decimals = 0 if value == int(value) else max(0, digits - 1 - math.floor(math.log10(abs(value))))
        text = f"{value:,.{decimals}f}"
    return text.replace("-", "−")


def fixed(value: float, decimals: int = 1) -> str:
    return NOTHING if pd.isna(value) else f"{value:,.{decimals}f}".replace("-", "−")


def p_value(value: float) -> str:
    if pd.isna(value):
        return NOTHING
    return "< 0.001" if value < 0.001 else f"{value:.3f}" if value < 0.1 else f"{value:.2f}"


def p_equals(value: float) -> str:
    text = p_value(value)
    return f"p {text}" if text.startswith("<") else f"p = {text}"


def percent(share: float) -> str:
    return f"{100 * share:g} %"


def prose(text: str) -> str:
    """With the keys' values that are proper names spelt as such, and no line break inside a p-value."""
    text = re.sub(r"\b(gaussian|poisson|epanechnikov)\b", lambda name: name[0].title(), text).replace(
        " ar1 ", " AR(1) "
    )
    return re.sub(r"\(p ([<=]) ", "(p\u00a0\\1\u00a0", text)
