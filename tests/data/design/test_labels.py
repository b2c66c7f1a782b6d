import re

import numpy as np
import pandas as pd
import pytest

from lvcm_steps import StudyError
from lvcm_steps.data.design.prepare import prepare
from lvcm_steps.study.validation import validate_model
from tests.comparing import assert_allclose, assert_array_equal
from tests.samples import cohort, message, run

FRAME = cohort(0)
KEYS = {"response": "event", "family": "binomial", "varying": "1", "constant": "arm", "size": 4}


def design_of(dataset, **keys):
    return prepare(dataset, validate_model({"method": "gee"} | KEYS | keys))


@pytest.mark.parametrize(("no", "yes"), [("no", "yes"), ("No", "Sí"), ("FALSE", "TRUE"), ("否", "是")])
def test_a_yes_or_no_response_equals_zero_and_one(read, no, yes):
    worded = design_of(read(FRAME.assign(event=np.where(FRAME["event"], yes, no)).to_csv(index=False)))
    assert_array_equal(worded.response, design_of(read(FRAME.to_csv(index=False))).response)
    assert f'"{yes}" is the event, counted as 1, and "{no}" is the reference'.lower() in worded.facts.codings[0].lower()
    assert worded.facts.codings[1] == 'The levels of "arm" are compared with "a", the reference.'


def test_the_user_chooses_the_references():
    frame = FRAME.assign(event=np.where(FRAME["event"], "ill", "well"))
    usual = run(FRAME, **KEYS).coefficients.set_index("term")["estimate"]
    other = run(frame, **KEYS, reference={"event": "ILL", "arm": "b"}).coefficients.set_index("term")["estimate"]
    expected = {"arm[T.a]": usual["arm[T.b]"], "arm[T.c]": usual["arm[T.b]"] - usual["arm[T.c]"]}
    assert other.to_dict() == pytest.approx(expected, abs=1e-6)


def test_a_reference_makes_a_factor_of_codes():
    terms = run(FRAME.assign(arm=FRAME["id"] % 3), **KEYS, reference={"arm": 2}).coefficients["term"]
    assert terms.tolist() == ["arm[T.0]", "arm[T.1]"]


def test_labels_that_differ_in_case_or_spaces_get_a_warning():
    frame = FRAME.assign(arm=FRAME["arm"].replace({"a": "low dose", "b": "Low  dose"}))
    assert '"Low  dose" and "low dose" differ only in case or spaces' in message(run(frame, **KEYS), "similar_labels")
    frame = FRAME.assign(id=("p" + FRAME["id"].astype(str)).mask(FRAME.index == 0, "P1"))
    assert "count as different subjects" in message(run(frame, **KEYS), "similar_labels")


def test_a_row_of_totals_gets_a_warning():
    frame = FRAME.assign(id=FRAME["id"].astype(str).mask(FRAME.index == FRAME.index[-1], "Total"))
    assert 'counts as the subject "Total"' in message(run(frame, **KEYS), "total_row")


@pytest.mark.parametrize("name", ["dosis diaria", "dosis.diaria", "año", "剂量"])
def test_awkward_column_names_need_no_quoting(read, name):
    content = FRAME.rename(columns={"x": name}).to_csv(index=False)
    design = design_of(read(content, keep=f"{name} > 0"), constant=f"{name} + g", center=[name])
    plain = design_of(read(FRAME.to_csv(index=False), keep="x > 0"), constant="x + g", center=["x"])
    assert design.terms[1].name == name
    assert_allclose(design.matrix, plain.matrix)


@pytest.mark.parametrize(
    ("columns", "keys", "expected"),
    [
        (
            {"event": FRAME["event"].map({0: "a", 1: "b"})},
            {},
            'Say which is not the event, as in "reference: {event: a}"',
        ),
        (
            {"event": pd.Series("yes", FRAME.index).mask(FRAME.index % 3 == 1, "no").mask(FRAME.index == 4, "maybe")},
            {},
            'row 4: "event" is "maybe", which is neither yes nor no',
        ),
        ({"arm": FRAME["w"].map("{:.2f} kg".format)}, {}, "which is not a number. Leave only the number"),
        ({"arm": FRAME["w"].map("({:.2f})".format)}, {}, "write C(arm) if they are levels"),
        ({}, {"reference": {"arm": "d"}}, '"arm" has no level "d"'),
        ({}, {"reference": {"arn": "a"}}, 'no column "arn", which "reference" names'),
        ({}, {"reference": {"event": 3}}, 'needs two values, one of them "3"'),
        ({"arm": FRAME["x"].astype(object).mask(FRAME.index == 7, "lost")}, {}, 'row 7: "arm" is "lost"'),
    ],
)
def test_labels_that_cannot_be_used(columns, keys, expected):
    with pytest.raises(StudyError, match=re.escape(expected)):
        run(FRAME.assign(**columns), **KEYS | keys)
