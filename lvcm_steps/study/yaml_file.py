"""Read a study file's YAML, without the surprises of YAML 1.1."""

import re
from pathlib import Path
from typing import Any

import yaml

from lvcm_steps.decoding import decode
from lvcm_steps.errors import StudyError

MOST_BYTES = 1_000_000
MOST_VALUES = 200_000
"""With every alias written out."""

_TAG = "tag:yaml.org,2002:"
# Only what reads the same in any YAML is a boolean or a number: not no, 007, 1_000 or 1:30.
_PLAIN = {
    "bool": r"(?i:true|false)",
    "int": r"[-+]?(0|[1-9][0-9]*)",
    "float": r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "null": r"~|null|",
    "merge": r"<<",
}


class _Loader(yaml.SafeLoader):
    """Keys are text as typed, and a repeated key is an error."""

    def construct_document(self, node: yaml.Node) -> Any:
        _check_size(node)
        return super().construct_document(node)

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        if not hasattr(node, "checked"):
            _check_keys(node)
            node.checked = True  # type: ignore[attr-defined]
        super().flatten_mapping(node)


_Loader.yaml_implicit_resolvers = {}
for _name, _pattern in _PLAIN.items():
    _Loader.add_implicit_resolver(_TAG + _name, re.compile(f"^(?:{_pattern})$"), None)


def _check_keys(node: yaml.MappingNode) -> None:
    seen = set()
    for key, _ in node.value:
        if key.tag == _TAG + "merge" or not isinstance(key, yaml.ScalarNode):
            continue
        if key.value in seen:
            raise StudyError(f'line {key.start_mark.line + 1}: the key "{key.value}" is repeated. Keep one.')
        seen.add(key.value)
        key.tag = _TAG + "str"


def _check_size(root: yaml.Node) -> None:
    waiting, count = [root], 0
    while waiting:
        node = waiting.pop()
        if not isinstance(node, yaml.ScalarNode):
            inner = [part for pair in node.value for part in pair] if isinstance(node, yaml.MappingNode) else node.value
            waiting += inner
            count += len(inner)
        if count > MOST_VALUES:
            raise StudyError(
                f"with its aliases written out, the study has more than {MOST_VALUES:,} values. Use fewer."
            )


def read_yaml(path: Path) -> Any:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise StudyError(f"a study file has at most {MOST_BYTES:,} bytes. Is this the data file? Try `lvcm init`.")
        text = decode(path.read_bytes(), "Save it as UTF-8.")[0]
        # Pasting from a web page or a word processor brings spaces that only look like YAML's.
        return yaml.load(re.sub("[\u00a0\u3000]", " ", text).rstrip("\x1a"), _Loader)
    except OSError as error:
        raise StudyError(f"the study file cannot be read: {error.strerror}.") from None
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        if "escape" in str(error.problem):
            raise StudyError(
                f"{line}a backslash in double quotes is an escape. Put a Windows path in single quotes."
            ) from None
        raise StudyError(
            f"{line}this is not valid YAML ({error.problem}). Indent with spaces, follow each key with a plain colon "
            "and a space, and put quotes around a value that holds a colon or starts with a bracket or a backtick."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise StudyError("this is not a study file: it is not text, or is nested too deeply.") from None
