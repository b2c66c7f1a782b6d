import re

import numpy as np
import pytest

from lvcm_steps import StudyError
from lvcm_steps.report.findings import model_findings
from lvcm_steps.report.methods_text import methods_paragraph, references
from lvcm_steps.report.names import Names
from lvcm_steps.report.rankings import rankings
from tests.report.pages import fitted
from tests.samples import cohort, trial

FRAME = cohort(0, n=150)


def test_findings_say_whether_when_and_how_it_changes():
    frame = cohort(1, n=150).assign(y=lambda rows: rows["y"] + rows["g"] * (rows["t"] - 5) / 2)
    (model,), _ = fitted(frame, {"m": {"varying": "1 + g + x + z", "size": 4, "constant": "arm"}}, {"g": "Group"})
    said, curve = dict(model_findings(model)), model.rows("curves").query("term == 'g'")
    above, below = curve["time"][curve["band_lower"] > 0], curve["time"][curve["band_upper"] < 0]
    assert said["Group"].startswith(
        f"Evidence of an association (p < 0.001). "
        f"Its band lies above zero from {above.min():.2f} to {above.max():.2f}, "
        f"and below zero from {below.min():.2f} to {below.max():.2f}. "
        f"It changes over time (p < 0.001): the estimate goes from −"
    )
    assert re.fullmatch(
        r"Evidence of an association .* No clear evidence that it changes over time \(p = 0\.\d+\)\.", said["x"]
    )
    assert re.match(
        r"No clear evidence of an association \(p = .*\)\. Its band includes zero throughout, and reaches from −",
        said["z"],
    )
    assert said["arm, taken together"].startswith("No clear evidence")
    assert not re.search(r"no effect|caus|significan", " ".join(said.values()), re.IGNORECASE)


def test_only_the_intercept_itself_is_left_out_of_the_findings():
    keys = {"varying": None, "constant": "Interceptions", "contrasts": {"Intercept at 1": "Intercept + Interceptions"}}
    (model,), _ = fitted(FRAME.assign(Interceptions=FRAME["z"]), {"m": keys})
    assert list(dict(model_findings(model))) == ["Interceptions", "Intercept at 1"]


def test_a_constant_term_on_the_logit_scale_is_also_an_odds_ratio():
    (model,), _ = fitted(FRAME, {"m": {"varying": None, "constant": "g", "response": "event", "family": "binomial"}})
    ((_, said),), estimate = model_findings(model), model.rows("coefficients")["estimate"].iloc[1]
    assert f"odds ratio {np.exp(estimate):.2f} (" in said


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
        (criterion, {member.name for member in members}) for criterion, members in rankings(fitted(FRAME, models)[0])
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
    results = fitted(frame, {str(place): {"varying": "1", "grid": 3} | keys for place, keys in enumerate(models)})[0]
    for paragraph in (methods_paragraph(model, "1.0") for model in results):
        cited = set(re.findall(r"\(([^()]+ \d{4})\)", paragraph))
        assert len(references([paragraph])) == len(cited) > 0
        assert paragraph.startswith("We modelled ")
