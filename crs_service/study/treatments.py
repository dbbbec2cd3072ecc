"""The alternatives to choose among."""

from typing import Any, Self

from pydantic import Field, model_validator

from crs_service import limits
from crs_service.study.contexts import check_label, check_scalar
from crs_service.study.validation import Section

# It is far above any real parameter, and bounds the recursion on a study from the network.
_NESTING = 8


def check_plain(value: object, what: str, depth: int = 0) -> None:
    limits.check(depth, _NESTING, f"levels of nesting in {what}")
    if isinstance(value, dict):
        for name, item in value.items():
            check_plain(item, f"{what}.{check_label(name, f'a key of {what}')}", depth + 1)
    elif isinstance(value, list):
        for item in value:
            check_plain(item, what, depth + 1)
    else:
        check_scalar(value, what)


class Treatment(Section):
    name: str
    parameters: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _gather_parameters(cls, data: object) -> object:
        if not isinstance(data, dict):
            return {"name": data}
        if "parameters" in data:
            return data
        parameters = {key: value for key, value in data.items() if key != "name"}
        return {key: data[key] for key in data.keys() & {"name"}} | {"parameters": parameters}

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_label(self.name, "a treatment's name")
        check_plain(self.parameters, f"treatments.{self.name}")
        return self
