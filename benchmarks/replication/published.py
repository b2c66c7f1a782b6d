"""What each source published, beside the same quantity from our tables: (quantity, published, ours, reason)."""

from collections.abc import Iterable, Iterator

import pandas as pd

from benchmarks.examples import table

Row = tuple[str, str, str, str]


def shown(values: Iterable[float], decimals: int = 3) -> str:
    return ", ".join(f"{value:.{decimals}f}" for value in values).replace("-", "−")


def pick(study: str, name: str, model: str, key: str, wanted: list[str], column: str) -> pd.Series:
    return table(study, name).loc[lambda rows: rows["model"] == model].set_index(key).loc[wanted, column]


def estimates(study: str, model: str, *terms: str) -> pd.Series:
    return pick(study, "coefficients", model, "term", list(terms), "estimate")


def parameters(study: str, model: str, *names: str) -> pd.Series:
    return pick(study, "parameters", model, "name", list(names), "value")


def measure(study: str, model: str, name: str, *terms: str) -> pd.Series:
    rows = table(study, "simulation").loc[lambda found: (found["model"] == model) & (found["measure"] == name)]
    return rows.loc[rows["term"].isin(terms)].sort_values(["term", "scenario"])["value"]


def curve(study: str, model: str, term: str) -> pd.DataFrame:
    return table(study, "curves").loc[lambda rows: (rows["model"] == model) & (rows["term"] == term)].set_index("time")


def guide() -> Iterator[Row]:
    """Osorio's lecture: the GUIDE data"""
    ours = table("guide", "coefficients")
    yield "Estimates", "−3.054, −0.745, −0.676, 0.392, 0.812, 0.108", shown(ours["estimate"]), ""
    yield "Standard errors", "0.959, 0.600, 0.561, 0.093, 0.359, 0.099", shown(ours["se"]), ""
    yield "ρ", "0.0932", shown(parameters("guide", "exchangeable", "rho"), 4), ""


def actg315() -> Iterator[Row]:
    """Sosa & Díaz (2010), Table 2 and Figure 4: ACTG 315"""
    reason = "Not known. QIC has several shallow minima here, and the paper does not say which scale it used."
    for model, published in (("independence", "11, 10"), ("exchangeable", "4, 4"), ("ar1", "8, 7")):
        ours = shown(parameters("actg315", model, "size[Intercept]", "size[CD4]"), 0)
        yield f"Sizes by QIC, {model}", published, ours, reason
        reason = "The same."
    supported = curve("actg315", "independence", "CD4").loc[90:150, "supported"]
    ours = f"{(~supported).sum()} of {len(supported)} grid times are unsupported"
    yield "The slope from day 90 to 150", "Changes sign twice", ours, "Only 5 rows lie between days 87 and 153."


def sosa_diaz() -> Iterator[Row]:
    """Sosa & Díaz (2010), Table 1: scenarios 1 to 6, for the intercept and then the slope"""
    reason = (
        "Not reproduced. Both methods fit the same splines, and with independent errors they differ only in their "
        "weights and criterion, which cannot cost a factor of 4 to 14."
    )
    for name, quantity, published in (
        ("mse_ratio", "WLS's error as % of GEE's", ("452, 388, 285, 98, 170, 181", "1359, 980, 542, 165, 402, 483")),
        ("baseline_wins", "GEE is better, %", ("100, 100, 99, 38, 62, 58", "100, 100, 100, 43, 64, 70")),
    ):
        for term, theirs in zip(("Intercept", "x"), published, strict=True):
            yield f"{quantity}: {term}", theirs, shown(100 * measure("sosa_diaz", "wls", name, term), 0), reason
            reason = "The same."


def bmacs() -> Iterator[Row]:
    """Wu, Tian, Yu & Wu, §3.11: MACS"""
    level, smoke, before = (curve("bmacs", "as_published", term) for term in ("Intercept", "Smoke", "preCD4"))
    yield "The baseline, first and last", "Falls", shown(level["estimate"].iloc[[0, -1]], 1), ""
    yield (
        "Times at which smoking's band excludes 0",
        "None",
        str((smoke["band_lower"] * smoke["band_upper"] > 0).sum()),
        "",
    )
    ours = f"Unbroken to year {before.index[(before['band_lower'] > 0).cummin()].max():.1f}"
    reason = "The public file has 283 of the 400 men, so the bands are wider; the bandwidths may differ too."
    yield "Earlier CD4's band lies above 0", "For at least 4 years", ours, reason


def nghs() -> Iterator[Row]:
    """Wu, Tian, Yu & Wu, §4.6: NGHS, at ages 9, 14 and 19"""
    for model in ("systolic", "diastolic"):
        for term, published in (("race[T.Black]", "Near 0, and rising"), ("HEIGHT", "Positive"), ("BMI", "Positive")):
            yield (
                f"`{term}`, {model}",
                published,
                shown(curve("nghs", model, term)["estimate"].iloc[[0, 50, -1]]),
                "",
            )


def enrichd() -> Iterator[Row]:
    """Wu, Tian, Yu & Wu, Tables 4 and 5: ENRICHD"""
    terms = ("Intercept", "time", "after", "since")
    yield "Naive: α₀, α₁, β₀, β₁", "14.454, −1.887, 3.579, 0.036", shown(estimates("enrichd", "naive", *terms)), ""
    reason = "The public file has 92 patients with an observed start, not 91."
    yield "Varying: β₀, β₁", "−4.302, −2.062", shown(estimates("enrichd", "varying", *terms[2:])), reason
    published = "15.867, −1.816, −6.646, −0.453"
    reason = "The first stages differ: the start's SD is 1.57 here and 1.26 there. The sign of β₁ is unexplained."
    yield "Shared, in two stages", published, shown(estimates("enrichd", "two_stage", *terms)), reason
    ours = shown(parameters("enrichd", "two_stage", "gamma[constant]", "gamma[Intercept]"))
    yield "… γ₀, γ₁", "15.162, 0.480", ours, "The published γ₁ has lost its sign, as its interval shows."
    reason = "Estimated jointly, with the censored starts, the SD of the start is 5.2."
    yield "Shared, by full ML", published, shown(estimates("enrichd", "shared", *terms)), reason


def self_selection() -> Iterator[Row]:
    """Wu, Tian, Yu & Wu, Tables 2 and 3: a true effect of −1.5"""
    for model, published in (("naive", "−0.598; 37.8 %"), ("with_start", "−1.498; 94.7 %")):
        bias, coverage = (measure("self_selection", model, name, "after") for name in ("bias", "coverage"))
        ours = f"{shown(bias - 1.5)}; {shown(100 * coverage, 1)} %"
        yield f"Mean and coverage, {model}", published, ours, "Monte Carlo error, about 0.015 in the mean."


def senturk_muller() -> Iterator[Row]:
    """Şentürk & Müller (2008), §3"""
    slopes, models = ("x[lag1]", "x[lag2]"), ("plain", "instrumented")
    for name, quantity, reason in (
        ("raw_median_bias", "in the bins", ""),
        ("median_bias", "after smoothing", "The second slope is curved, and smoothing biases it."),
    ):
        ours = "; ".join(f"{model} {shown(measure('senturk_muller', model, name, *slopes), 2)}" for model in models)
        yield f"Median bias of the slopes {quantity}", "Instruments remove it", ours, reason
    heavy = "Instrumented estimates have heavy tails in small bins, and the paper does not say how visits go missing."
    for study, quantity, published, reason in (
        ("senturk_muller", "with error", "Below 1", heavy),
        ("senturk_muller_exact", "without error", "Above 1", ""),
    ):
        ratios = [
            measure(study, "instrumented", name, "(all)").item() / measure(study, "plain", name, "(all)").item()
            for name in ("raw_made", "made")
        ]
        yield (
            f"MADE, instrumented over plain, {quantity}: in the bins, and smoothed",
            published,
            shown(ratios, 2),
            reason,
        )
    for model, reason in (
        ("instrumented", ""),
        ("plain", "Without instruments, a third lag helps to average out the error."),
    ):
        deleted = measure("senturk_muller_lags", model, "parameter", *(f"deleted[lag{lag}]" for lag in (1, 2, 3)))
        yield f"Share of bins that delete lags 1, 2, 3: {model}", "Two stay, the third goes", shown(deleted, 2), reason


def trials() -> Iterator[Row]:
    """Castells, Ojeda & Montero (2010), Table 2: 22 trials"""
    for model, quantity, reason in (
        ("as_published", "θ and σᵤ²", "Small; the fit lies on a boundary, with a level-1 variance of 0."),
        ("restricted", "… with lvcm's defaults", "The delta method gives small trials less weight."),
        ("exact", "… by the binomial likelihood", "Not in the table. It agrees with `lme4::glmer`."),
    ):
        ours = shown([*estimates("trials", model, "treated"), *parameters("trials", model, "var[treated]")])
        yield quantity, "−1.63, 1.06", ours, reason


SOURCES = (guide, actg315, sosa_diaz, bmacs, nghs, enrichd, self_selection, senturk_muller, trials)
