"""Labels as factors or as a yes/no response, with what was taken as the reference."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lvcm_steps.data.names import NO, YES, folded, look_alikes, matches
from lvcm_steps.data.table.dataset import Dataset
from lvcm_steps.errors import Notice, StudyError, quoted, suggestion
from lvcm_steps.numerics.arrays import Floats

_SUMMARIES = {"total", "totals", "sum", "mean", "average", "suma", "media", "promedio", "合计", "总计", "平均"}
_MOST_NUMBERED_LEVELS = 12


def find_level(wanted: object, levels: pd.Index) -> object | None:
    """A level as the study file spells it: in any case, and a number with any zeros."""
    if len(found := matches(str(wanted), map(str, levels))) == 1:
        return levels[list(map(str, levels)).index(str(found[0]))]
    equal = pd.to_numeric(levels.astype(object), errors="coerce") == pd.to_numeric(str(wanted), errors="coerce")
    return levels[equal][0] if equal.sum() == 1 else None


def coded(values: pd.Series, name: str, as_factor: bool, reference: str | None) -> pd.Series:
    """Numbers as they are; anything else as a factor with only the levels that occur, the reference first."""
    values = values.reset_index(drop=True)
    if values.dtype.kind == "f":
        if not as_factor and reference is None:
            return values
        # An empty cell elsewhere in the column must not turn level 1 into "1.0".
        values = values.astype("int64") if (values % 1 == 0).all() else values
    factor = values.cat.remove_unused_categories() if values.dtype == "category" else values.astype("category")
    if reference is None:
        return factor
    levels = factor.cat.categories
    if (first := find_level(reference, levels)) is None:
        raise StudyError(
            f'data.reference: "{name}" has no level "{reference}" in the rows used. '
            f"{suggestion(reference, map(str, levels))}"
        )
    return factor.cat.reorder_categories([first, *levels.drop(first)])


def response_values(dataset: Dataset, name: str) -> tuple[Floats, tuple[str, ...]]:
    """The response as numbers, and a sentence on how two labels became 0 and 1."""
    column, reference = dataset.column(name, "response"), dataset.reference(name)
    if column.dtype.kind in "iuf" and reference is None:
        return dataset.numbers(name, "response"), ()
    levels = pd.Index(column.dropna().unique())
    words = [folded(level) for level in levels]
    if reference is not None:
        first = find_level(reference, levels)
        if first is None or len(set(words)) != 2:
            problem = (
                f'has {quoted(sorted(map(str, levels)))}, but "data.reference" needs two values, one of them '
                f'"{reference}"'
            )
            raise StudyError(f'the response "{name}" {problem}.')
        zero = [word == folded(first) for word in words]
    elif words and set(words) <= YES | NO:
        zero = [word in NO for word in words]
    else:
        _refuse_other_words(dataset, name, column, levels)
        return dataset.numbers(name, "response"), ()
    values = np.where(column.isna(), np.nan, ~column.isin(levels[zero]))
    event, base = (quoted(sorted(map(str, levels[chosen]))) or "nothing" for chosen in (np.logical_not(zero), zero))
    return values, (f'In "{name}", {event} is the event, counted as 1, and {base} is the reference.',)


def _refuse_other_words(dataset: Dataset, name: str, column: pd.Series, levels: pd.Index) -> None:
    if dataset.facts(name).codes or pd.to_numeric(levels.astype(object), errors="coerce").notna().any():
        return
    if len(levels) == 2:
        raise StudyError(
            f'the response "{name}" has the labels {quoted(sorted(map(str, levels)))}. Say which is not the event, as '
            f'in "reference: {{{name}: {min(map(str, levels))}}}" under "data".'
        )
    known = column.isin([level for level in levels if folded(level) in YES | NO])
    if known.mean() > 0.5:
        stray = column[column.notna() & ~known]
        problem = (
            f'"{name}" is "{stray.iloc[0]}", which is neither yes nor no. Correct it, or list it under data.missing.'
        )
        raise dataset.origin.fault(stray.index[0], problem)


def alike_notices(name: str, labels: pd.Index, kind: str) -> Iterator[Notice]:
    if groups := look_alikes(labels):
        listed = "; ".join(quoted(group) for group in groups[:5])
        message = f'In "{name}", {listed} differ only in case or spaces, and count as different {kind}.'
        yield Notice("similar_labels", f"{message} Correct the file if they are the same.")


def refuse_decorated_numbers(dataset: Dataset, name: str, column: pd.Series) -> None:
    """Many labels such as "12 kg" or "(6.58)" are a measurement, and must not pass for a factor."""
    if column.dtype.kind == "f" or column.dtype == "category" or column.nunique() <= _MOST_NUMBERED_LEVELS:
        return
    text = column.dropna().astype("string")
    if text.drop_duplicates().str.match(r"[^\w\s]{0,2}\s*\d").mean() > 0.5:
        stray = text[pd.to_numeric(text, errors="coerce").isna()]
        advice = f"Leave only the number in such cells; or write C({name}) if they are levels."
        raise dataset.origin.fault(stray.index[0], f'"{name}" is "{stray.iloc[0]}", which is not a number. {advice}')


def code_notices(dataset: Dataset, name: str) -> Iterator[Notice]:
    """For a term that is fitted as a slope, though its whole numbers came as text, as the codes of sites do."""
    column, spellings = dataset.column(name, "term"), list(dataset.facts(name).spellings)
    if column.dtype.kind == "O" and not dataset.facts(name).codes:
        cells = column.dropna().unique()
        spellings = list(cells) if all(isinstance(cell, str) and cell.strip().isdecimal() for cell in cells) else []
    if spellings:
        yield Notice(
            "codes_as_slope",
            f'"{name}" is stored as text ({quoted(sorted(spellings), most=4)}), but is fitted as a number, with one '
            f"slope. If those are codes, write C({name}).",
        )


def total_notices(ids: pd.Series) -> Iterator[Notice]:
    for row, label in ids.tail(3).items():
        if folded(label).rstrip(":") in _SUMMARIES:
            yield Notice("total_row", f'Row {row} counts as the subject "{label}". Remove it if it sums up the others.')
