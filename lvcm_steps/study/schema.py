"""The study file's JSON schema, for editors. `make schema` writes it to workflow/schemas/."""

import json
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from lvcm_steps.study.registry import METHODS
from lvcm_steps.study.simulation import DESIGNS
from lvcm_steps.study.study import StudyKeys


def study_schema() -> dict[str, Any]:
    designs = list(dict.fromkeys(DESIGNS.values()))
    kinds: list[type[BaseModel]] = [StudyKeys, *METHODS.values(), *designs]
    _, schema = models_json_schema([(kind, "validation") for kind in kinds])
    top = schema["$defs"].pop(StudyKeys.__name__)
    methods = [{"$ref": f"#/$defs/{kind.__name__}", "required": ["method"]} for kind in METHODS.values()]
    top["properties"]["models"]["additionalProperties"] = {"oneOf": methods}
    for kind in designs:
        # A named design fills in the keys that a custom one must give.
        schema["$defs"][kind.__name__].pop("required", None)
    top["properties"]["simulate"] = {"anyOf": [{"$ref": f"#/$defs/{kind.__name__}"} for kind in designs]}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **top, **schema}


if __name__ == "__main__":
    print(json.dumps(study_schema(), indent=1))
