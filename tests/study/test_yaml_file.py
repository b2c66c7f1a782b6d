import re

import pytest

from lvcm_steps import StudyError
from lvcm_steps.study.study import load_study

STUDY = """data:
  path: datos/d.csv
  subject: id
  time: t
models:
  {name}:
    method: gee
    response: y
    varying: 1
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "datos").mkdir()
    (tmp_path / "datos/d.csv").touch()

    def load(text, encoding="utf-8"):
        (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
        return load_study(tmp_path / "s.yaml")

    return load


@pytest.mark.parametrize(
    ("name", "encoding"), [("presión", "cp1252"), ("血压模型", "gb18030"), ("血压", "utf-16"), ("血压", "utf-8-sig")]
)
def test_encodings_and_windows_line_ends(load, name, encoding):
    text = STUDY.format(name=name)
    assert load(text.replace("\n", "\r\n"), encoding) == load(text)


@pytest.mark.parametrize("name", ["no", "on", "true", "null", "007", "1.10", "1e3", "2020-01-01"])
def test_a_models_name_stays_as_typed(load, name):
    assert list(load(STUDY.format(name=name)).models) == [name]


@pytest.mark.parametrize("level", ["no", "off", "007", "1:30", "2020-01-01"])
def test_a_levels_name_stays_as_typed(load, level):
    study = load(
        STUDY.format(name="m").replace("models", f"  reference: {{arm: {level}}}\nmodels")
        + f"    predict: {{p: {{arm: {level}}}}}"
    )
    assert study.source.reference == study.models["m"].predict["p"] == {"arm": level}


@pytest.mark.parametrize("path", ["datos\\d.csv", "'.\\datos\\d.csv'"])
def test_a_windows_path(load, tmp_path, path):
    assert load(STUDY.format(name="m").replace("datos/d.csv", path)).source.path == str(tmp_path / "datos/d.csv")


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(60))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("datos/d.csv", "C:\\Users\\me\\d.csv", "is on a Windows drive"),
        ("datos/d.csv", '"datos\\d.csv"', "Put a Windows path in single quotes"),
        ("datos/d.csv", '"datos\\new.csv"', "Put a Windows path in single quotes"),
        ("    method", "\tmethod", "line 7: this is not valid YAML"),
        ("varying: 1", "varying: 1\n  m: {}", 'line 10: the key "m" is repeated'),
        ("models:", ALIASES + "models:", "more than 200,000 values"),
        ("models:", "a: &a [*a]\nmodels:", "more than 200,000 values"),
        ("models:", "#" * 1_000_000, "at most 1,000,000 bytes"),
        ("varying: 1", "varying: " + "[" * 5000, "nested too deeply"),
        ("varying: 1", "varying: !!python/object/apply:os.getcwd []", "this is not valid YAML"),
        ("varying: 1", "varying: 1\n    size: 101", "less than or equal to 100"),
        ("models:", "bootstrap: 100001\nmodels:", "less than or equal to 100000"),
    ],
    ids=lambda text: text[:24],
)
def test_a_study_file_that_cannot_be_used(load, old, new, expected):
    with pytest.raises(StudyError, match=re.escape(expected)):
        load(STUDY.format(name="m").replace(old, new))
