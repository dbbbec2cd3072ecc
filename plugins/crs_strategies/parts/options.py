"""Options that several strategies have."""

from typing import Annotated

from pydantic import Field

from crs_service.plugin import View

FirstStage = Annotated[int, Field(ge=2, le=10**9, description="first-stage replications a pair")]
Tolerance = Annotated[
    float | None,
    Field(ge=0, description="added to every gap, so that ties settle; the stop's by default"),
]


def tolerance_of(view: View, option: float | None) -> float:
    if option is None:
        return float(view.stop.tolerance) if view.stop else 0.0
    return float(option)
