"""Read a study file's YAML, without the surprises of YAML 1.1."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import yaml

from lvcm_steps.errors import StudyError

_BOOLEAN = "tag:yaml.org,2002:bool"
_LEFT_AS_TEXT = (_BOOLEAN, "tag:yaml.org,2002:timestamp")


class _Loader(yaml.SafeLoader):
    """Keys are text as typed, a repeated key is an error, and only true and false are booleans."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if key.tag == "tag:yaml.org,2002:merge" or not isinstance(key, yaml.ScalarNode):
                continue
            if key.value in seen:
                raise StudyError(f'line {key.start_mark.line + 1}: the key "{key.value}" is repeated. Keep one.')
            seen.add(key.value)
            key.tag = "tag:yaml.org,2002:str"
        # Merging rewrites the node, and a node that is merged elsewhere is read again.
        return super().construct_mapping(yaml.MappingNode(node.tag, list(node.value)), deep)


_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag not in _LEFT_AS_TEXT]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(_BOOLEAN, re.compile(r"^(?:true|false)$", re.IGNORECASE), list("tTfF"))


def read_yaml(path: Path) -> Any:
    try:
        return yaml.load(path.read_bytes(), _Loader)
    except OSError as error:
        raise StudyError(f"the study file cannot be read: {error.strerror}.") from None
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise StudyError(
            f"{line}this is not valid YAML ({error.problem}). Indent with spaces, and put quotes around "
            "a value that holds a colon or starts with a bracket or a backtick."
        ) from None
    except yaml.YAMLError:
        raise StudyError("the study file is not UTF-8 text. Save it as UTF-8.") from None
