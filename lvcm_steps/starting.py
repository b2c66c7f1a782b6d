"""`lvcm init`: write a starter study for a data file, or copy an example."""

import json
import os
import re
import shutil
from pathlib import Path

from lvcm_steps.errors import StudyError, suggestion
from lvcm_steps.resources import EXAMPLE_STUDY, EXAMPLES
from lvcm_steps.study.data_keys import FileSettings
from lvcm_steps.study.study import load_study


def examples() -> dict[str, Path]:
    return {"macs": EXAMPLE_STUDY} | {path.stem: path for path in sorted(EXAMPLES.glob("*.yaml"))}


def copy_example(name: str, study: Path | None) -> str:
    if name not in examples():
        raise StudyError(f'there is no example "{name}". {suggestion(name, examples())}')
    source, study = examples()[name], study or Path(f"{name}.yaml")
    text, said = source.read_text(encoding="utf-8"), ""
    if found := re.search(r"^  path: (\S+)", text, re.MULTILINE):
        data = source.parent / found[1]
        copy = study.parent / data.name
        text = text.replace(found[0], f"  path: {data.name}")
        if not data.exists():
            said = f" Put {data.name} beside it; the study's first lines say where to get it."
        elif copy.exists() and copy.read_bytes() != data.read_bytes():
            raise StudyError(f"{copy} exists, and differs from the example's. Move it, or use another folder.")
    _write_new(study, text)
    if found and data.exists() and not copy.exists():
        shutil.copyfile(data, copy)
    return f"Wrote {study}.{said} Run it with: lvcm run {study}"


def write_starter(data: Path, study: Path | None, sheet: str | None) -> str:
    # Imported here so that the other commands start without the numerical libraries.
    from lvcm_steps.data.table.starter import guess
    from lvcm_steps.report.preflight import preflight

    if not data.is_file():
        raise StudyError(f'there is no file "{data}".')
    found = guess(FileSettings(path=str(data), sheet=sheet))
    study = study or Path(data.name.removesuffix(".gz")).with_suffix(".yaml")
    terms = " + ".join(["1", *found.terms])
    lines = [
        "# A starter study. Its columns were guessed from their names and values, so check each line.",
        f"# The columns: {', '.join(found.columns[:60])}",
        "data:",
        f"  path: {_scalar(os.path.relpath(data, study.parent))}",
    ]
    if sheet:
        lines.append(f"  sheet: {_scalar(sheet)}")
    lines.append(f"  subject: {_scalar(found.subject)}")
    if found.time:
        lines.append(f"  time: {_scalar(found.time)}")
    else:
        lines.append("  # time: name the column that holds it, to estimate curves")
    if found.dates:
        lines.append(
            "  dates: {from: first_visit, unit: days}  # or from a column or a date; in weeks, months or years"
        )
    lines += [
        "  # missing: [-99]  # your own marks for an empty cell",
        "  # keep: age >= 18  # use only the rows that meet this",
        "models:",
        "  main:",
        f"    method: {'penalized' if found.time else 'gee'}",
        f"    response: {_scalar(found.response)}  # the outcome: change it if the guess is wrong",
    ]
    if found.binary:
        lines.append("    family: binomial")
    if found.time:
        lines.append(f"    varying: {_scalar(terms)}  # each of these gets a curve in time")
        lines.append("    # constant: age + sex  # each of these gets one number")
    else:
        lines.append(f"    constant: {_scalar(terms)}")
    _write_new(study, "\n".join(lines) + "\n")
    try:
        return f"Wrote {study}.\n\n{preflight(load_study(study))} Check the guesses, then: lvcm run {study}"
    except StudyError as error:
        return f"Wrote {study}, but it needs an edit before it runs: {error}"


def _scalar(text: str) -> str:
    plain = re.fullmatch(r"[\w./][\w./ +-]*", text) and not re.fullmatch(r"(?i)true|false|null|[-+\d.e]+", text)
    return text if plain else json.dumps(text, ensure_ascii=False)


def _write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise StudyError(f"{path} exists. Remove it, or give --out another name.") from None
    except OSError as error:
        raise StudyError(f"{path} cannot be written: {error.strerror}.") from None
