"""Guess a first study from a data file: its subject, its time, a response and a covariate or two."""

import re
from dataclasses import dataclass

import pandas as pd

from lvcm_steps.data.column_facts import ColumnFacts
from lvcm_steps.data.design.factors import response_values
from lvcm_steps.data.files.formats import read_file
from lvcm_steps.data.names import folded
from lvcm_steps.data.table.dataset import Dataset, Origin
from lvcm_steps.data.table.date_text import looks_like_date
from lvcm_steps.errors import StudyError, quoted
from lvcm_steps.study.data_keys import FileSettings

# Earlier words are the likelier.
_SUBJECT = (
    "id subject subj patient patid pid usubjid participant record person sujeto "
    "paciente 编号 患者 受试者 child animal cow cluster practice"
)
_TIME = (
    "time t tiempo 时间 day days día dia week weeks semana month months mes year years año "
    "visit visita wave occasion period date fecha 日期 age edad 年龄"
)
_RESPONSE = "y response outcome resp score value result respuesta"
_SAMPLE_ROWS = 200_000
_MOST_LEVELS = 6


@dataclass(frozen=True)
class Guess:
    subject: str
    time: str | None
    dates: bool
    response: str
    binary: bool
    terms: list[str]
    columns: list[str]


def guess(settings: FileSettings) -> Guess:
    table = read_file(settings, None)[1]
    frame = table.frame.head(_SAMPLE_ROWS)
    repeating = [name for name in frame.columns if 1 < frame[name].nunique() < frame[name].count()]
    subject = _named(repeating, _SUBJECT) or next(iter(repeating[:1]), None)
    if subject is None or (_named(list(frame.columns), _SUBJECT) and not _named(repeating, _SUBJECT)):
        raise StudyError(
            f"no column repeats a subject's id among {quoted(frame.columns)}. If each visit has a column of its own, "
            'write the study by hand, with "data.wide".'
        )
    dataset = Dataset(frame, Origin(settings.path, subject, None, len(frame)))
    others = [name for name in frame.columns if name != subject and not name.startswith("(column")]
    by_subject = frame.groupby(subject)
    changing = [name for name in others if (by_subject[name].nunique() > 1).any()]
    dated = [
        name for name in changing if frame[name].dtype.kind == "M" or looks_like_date(frame[name].dropna().iloc[0])
    ]
    numeric = [
        name
        for name in changing
        if name not in dated and (values := _numbers(dataset, name)) is not None and values.nunique() > 1
    ]
    ordered = [
        name
        for name in numeric
        if frame[name].dtype.kind in "iuf" and not frame.duplicated([subject, name]).mean() > 0.2
    ]
    rising = [name for name in ordered if (by_subject[name].diff().dropna() >= 0).all()]
    time = _named(ordered + dated, _TIME) or next(iter(dated + rising), None)
    candidates = [name for name in numeric if name != time]
    # A counter or a second clock rises in every subject, and is no outcome.
    candidates = [name for name in candidates if name not in rising and not _named([name], _TIME)] or candidates
    if not candidates:
        raise StudyError(
            f'no column of numbers changes within "{subject}", so there is no response. '
            f"The columns are {quoted(frame.columns)}."
        )
    response = _named(candidates, _RESPONSE) or max(
        reversed(candidates), key=lambda name: frame[name].count() > len(frame) / 2
    )
    fixed = [name for name in others if name not in changing and frame[name].count() > 0.8 * len(frame)]
    factors = [name for name in fixed if 1 < frame[name].nunique() <= _MOST_LEVELS]
    binary = set(response_values(dataset, response)[0][frame[response].notna()]) == {0, 1}
    terms = [_as_term(name, frame[name], table.facts.get(name, ColumnFacts())) for name in factors[:1]]
    return Guess(subject, time, time in dated, response, binary, terms, list(frame.columns))


def _as_term(name: str, column: pd.Series, facts: ColumnFacts) -> str:
    written = name if name.isidentifier() else f"`{name}`"
    holds_codes = column.dtype.kind in "iuf" and (
        facts.spellings or any(remark.use == "number" for remark in facts.remarks)
    )
    return f"C({written})" if holds_codes else written


def _named(names: list[str], words: str) -> str | None:
    """The first whose whole name is one of the words, or else one of whose parts is."""
    for split in (lambda name: [name], lambda name: re.split(r"[\W_]+", name)):
        for word in words.split():
            if found := [name for name in names if word in split(folded(name))]:
                return found[0]
    return None


def _numbers(dataset: Dataset, name: str) -> pd.Series | None:
    try:
        return pd.Series(response_values(dataset, name)[0])
    except StudyError:
        return None
