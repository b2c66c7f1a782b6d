"""Made-up exports in the shapes of four systems. In each, the active arm gains 0.25 a week, or a day in the diary."""

import numpy as np
import pandas as pd
import pyreadstat

WEEKS = np.array([0, 4, 8, 12])


def visits(n=60):
    random, subject = np.random.default_rng(0), np.repeat(np.arange(n), 4)
    frame = pd.DataFrame({"n": subject + 1, "week": np.tile(WEEKS, n), "is_active": subject % 2})
    frame["y"] = (
        20 + 0.25 * frame["week"] * frame["is_active"] + random.normal(size=n)[subject] + random.normal(0, 0.5, 4 * n)
    ).round(1)
    frame["date"] = pd.Timestamp("2023-01-09 09:00") + pd.to_timedelta(subject + 7 * frame["week"], "D")
    return frame.assign(arm=np.where(frame["is_active"], "Active", "Placebo"), age=random.integers(20, 70, n)[subject])


def redcap(path):
    rows = visits()
    first = rows["week"] == 0
    columns = {
        "record_id": rows["n"],
        "redcap_event_name": np.where(first, "baseline", "week_" + rows["week"].astype(str)) + "_arm_1",
        **dict.fromkeys(("redcap_repeat_instrument", "redcap_repeat_instance"), ""),
        "age": rows["age"].where(first),
        "weight": (60 + rows["n"] / 3).where(first),
        "group": rows["arm"].where(first),
        "demographics_complete": np.where(first, "2", ""),
        "visit_date": rows["date"].dt.date,
        "phq_total": rows["y"],
        "phq_complete": 2 - (rows.index % 50 == 0),
    }
    pd.DataFrame(columns).to_csv(path, index=False, encoding="utf-8-sig")


def qualtrics(path):
    rows = visits().sort_values("date")
    columns = {
        "StartDate": rows["date"],
        "EndDate": rows["date"] + pd.Timedelta(minutes=5),
        "Status": "IP Address",
        "Progress": 100 - rows.index % 2,
        "Duration (in seconds)": 200 + rows.index,
        "ResponseId": "R_" + rows.index.astype(str),
        "pid": "P" + rows["n"].astype(str),
        "week": rows["week"],
        "condition": rows["arm"],
        "Q1": rows["y"],
        "Q2": np.array(["Never", "Sometimes", "Often"])[rows.index % 3],
    }
    labels = [
        ["Start Date", "End Date", "Response Type", *list(columns)[3:-2], "How is your mood,\ntoday?", "How often?"]
    ]
    labels.append([f'{{"ImportId":"{name}"}}' for name in columns])
    pd.concat([pd.DataFrame(labels, columns=list(columns)), pd.DataFrame(columns).astype(str)]).to_csv(
        path, index=False
    )


def cdisc(path):
    rows = visits()
    measures = [rows.assign(code="ALT"), rows.assign(code="NA", y=140 + rows["age"] / 20 + rows.index % 3)]
    rows = pd.concat([*measures, rows.query("week == 12 and n < 9").assign(code="ALT", y=99, kind="LOCF")]).reset_index(
        drop=True
    )
    columns = {
        "STUDYID": "AB-1",
        "USUBJID": "AB-1-" + rows["n"].astype(str),
        "SUBJID": rows["n"].astype(str),
        "SITEID": (rows["n"] % 5).astype(str),
        "TRTP": rows["arm"],
        "TRTPN": rows["is_active"],
        "AGE": rows["age"],
        "PARAMCD": rows["code"],
        "PARAM": rows["code"] + " (units)",
        "AVISIT": np.where(rows["week"] == 0, "Baseline", "Week " + rows["week"].astype(str)),
        "AVISITN": rows["week"] // 4 + 1,
        "ADT": rows["date"].dt.date,
        "ADY": 7 * rows["week"] + 1,
        "AVAL": rows["y"],
        "CHG": rows["y"] - rows.groupby(["n", "code"])["y"].transform("first"),
        "DTYPE": rows["kind"].fillna(""),
    }
    pyreadstat.write_xport(pd.DataFrame(columns), str(path))


def diary(path):
    random, (person, day, beep) = np.random.default_rng(0), np.indices((30, 13, 3)).reshape(3, -1)
    days = day + beep / 6
    stamps = pd.Timestamp("2023-03-01 09:00") + pd.to_timedelta(person + days, "D").round("s")
    columns = {
        "participant": [f"u{number:03}" for number in person],
        "group": np.where(person % 2, "Active", "Control"),
        "day": day + 1,
        "beep": beep + 1,
        "answered_at": stamps.tz_localize("UTC").tz_convert("America/New_York").strftime("%Y-%m-%dT%H:%M:%S%z"),
        "mood": (20 + 0.25 * days * (person % 2) + random.normal(size=30)[person] + random.normal(size=len(day))).round(
            1
        ),
        "stress": random.integers(10, size=len(day)),
        "note": np.where(random.random(len(day)) < 0.02, 'Tired, dizzy,\n"slept badly", ' + person.astype(str), ""),
    }
    pd.DataFrame(columns).to_csv(path, index=False)
