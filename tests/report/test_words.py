import re

import numpy as np
import pytest

from lvcm_steps import StudyError
from lvcm_steps.report.findings import model_findings
from lvcm_steps.report.methods_text import methods_paragraph, references
from lvcm_steps.report.names import Names
from lvcm_steps.report.rankings import rankings
from lvcm_steps.report.time_words import TimeWords
from tests.report.pages import fitted
from tests.samples import cohort, trial

FRAME = cohort(0, n=150)


def said_of(model):
    return {finding.name: finding.text for finding in model_findings(model)}


def test_findings_give_a_size_and_say_whether_when_and_how_it_changes():
    frame = cohort(1, n=150).assign(y=lambda rows: rows["y"] + rows["g"] * (rows["t"] - 5) / 2)
    (model,) = fitted(frame, {"m": {"varying": "1 + g + x + z", "size": 4, "constant": "arm"}}, {"g": "Group"})
    said, curve = said_of(model), model.rows("curves").query("term == 'g'")
    above, below = curve["time"][curve["band_lower"] > 0], curve["time"][curve["band_upper"] < 0]
    assert re.fullmatch(
        r"The difference is −\S+ \(95 % interval −\S+ to −\S+\) at time \S+ and \S+ \(\S+ to \S+\) at time \S+\. "
        r"Evidence of an association \(p < 0.001\)\. It changes over time \(p < 0.001\)\. "
        rf"Its band lies above zero from time {above.min():.1f} to \S+, "
        rf"and below zero from time \S+ to {below.max():.1f}\.",
        said["Group 1 against 0"],
    )
    average = model.rows("visits").query("term == 'x' and kind == 'average'")["estimate"].item()
    assert said["x, for each unit more"].startswith(f"On average over time, the difference is {average:.3f} (95 %")
    assert "No clear evidence of an association" in said["z, for each unit more"]
    assert "Its band includes zero throughout, and reaches from −" in said["z, for each unit more"]
    assert said["arm, taken together"].startswith("No clear evidence")
    assert not re.search(r"no effect|caus|significan|\[T\.|Intercept", " ".join([*said, *said.values()]))


def test_only_the_intercept_itself_is_left_out_of_the_findings():
    keys = {"varying": None, "constant": "Interceptions", "contrasts": {"Intercept at 1": "Intercept + Interceptions"}}
    (model,) = fitted(FRAME.assign(Interceptions=FRAME["z"]), {"m": keys})
    assert [finding.term for finding in model_findings(model)] == ["Interceptions", "Intercept at 1"]


@pytest.mark.parametrize(
    ("response", "family", "ratio"),
    [("event", "binomial", "odds ratio"), ("count", "poisson", "rate ratio"), ("cost", "gamma", "ratio of means")],
)
def test_a_term_under_a_link_is_a_ratio(response, family, ratio):
    (model,) = fitted(FRAME, {"m": {"varying": None, "constant": "g", "response": response, "family": family}})
    found = re.match(rf"The {ratio} is (\S+) \(95 % interval (\S+) to (\S+)\)", said_of(model)["g 1 against 0"])
    expected = np.exp(model.rows("coefficients").iloc[1][["estimate", "lower", "upper"]].to_numpy(float))
    assert list(map(float, found.groups())) == pytest.approx(expected, abs=0.0051)


def test_terms_are_named_as_people_say_them():
    frame = FRAME.assign(dose=np.where(FRAME["g"], "150mg", "100mg"), age=FRAME["z"], smoke=FRAME["id"] // 2 % 2)
    keys = {"varying": "1 + dose + smoke", "constant": "age + C(arm) + dose:age", "center": ["age"], "size": 4}
    (model,) = fitted(frame, {"m": keys | {"predict": {"non-smokers": {"smoke": 0}, "smokers": {"smoke": 1}}}})
    assert [model.said(term.name) for term in model.facts.terms] == [
        "Mean for 100mg, non-smokers and arm a, at average age",
        "150mg against 100mg",
        "smokers against non-smokers",
        "age",
        "arm b against a",
        "arm c against a",
        "150mg against 100mg × age",
    ]


@pytest.mark.parametrize(
    ("label", "expected"),
    [("Week", "at week 2"), ("Years since infection", "at 2 years"), ("Age (years)", "at age 2"), ("ADY", "at time 2")],
)
def test_times_are_said_in_the_labels_words(label, expected):
    assert TimeWords(fitted(FRAME, {"m": {"varying": "1", "size": 2}}, {"t": label})[0]).at(2) == expected


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("ARM", "Arm"),
        ("arm[T.150mg]", "Arm: 150mg"),
        ("C(arm, levels=x)[T.1:2]", "Arm: 1:2"),
        ("arm[T.b]:age", "Arm: b × age"),
        ("sex[T.f]", "sex[T.f]"),
        ("log(arm)", "log(arm)"),
    ],
)
def test_labels_reach_levels_and_interactions(name, shown):
    assert Names({"arm": "Arm"})(name) == shown


def test_a_label_for_nothing_is_an_error():
    with pytest.raises(StudyError, match=r'labels: "cots" is not a column, a term or a model. Did you mean "cost"\?'):
        fitted(FRAME, {"m": {}}, {"cots": "Cost"})


def test_only_comparable_models_are_ranked():
    mixed = {"method": "mixed", "varying": None, "constant": "x"}
    models = {
        "intercepts": mixed,
        "slopes": mixed | {"random": "1 + t"},
        "other fixed part": mixed | {"constant": "x + g"},
        "ml": mixed | {"estimator": "ml"},
        "other response": mixed | {"response": "cost"},
    }
    ranked = [
        (criterion, {member.name for member in members}) for criterion, members in rankings(fitted(FRAME, models))
    ]
    assert ranked == [
        ("cv", set(models) - {"other response"}),
        *((name, {"intercepts", "slopes"}) for name in ("aic", "bic")),
    ]


def test_every_citation_of_every_method_has_its_reference():
    change = {"method": "change_point", "start": "s", "varying": None, "random": "1"}
    models = [
        *({"method": name} for name in ("gee", "wls", "penalized", "mixed")),
        {"method": "kernel", "constant": "z"},
        {"method": "kernel", "degree": 0, "inference": "asymptotic"},
        *({"method": "componentwise", "smoother": name} for name in ("kernel", "spline")),
        {"method": "two_step", "varying": "1 + z", "lagged": "z", "window": 1},
        {"method": "transformation", "varying": "z", "predict": {"p": {"z": 0}}},
        {"method": "proportions", "varying": None, "constant": "1", "response": "events", "trials": "trials"},
        *(change | {"variant": name} for name in ("varying", "shared")),
    ]
    frame = trial(0, 60).assign(trials=9, events=lambda rows: (rows["y"] % 10).astype(int))
    results = fitted(frame, {str(place): {"varying": "1", "grid": 3} | keys for place, keys in enumerate(models)})
    for paragraph in (methods_paragraph(model, "1.0") for model in results):
        cited = set(re.findall(r"\(([^()]+ \d{4})\)", paragraph))
        assert len(references([paragraph])) == len(cited) > 0
        assert paragraph.startswith("We modelled ")
