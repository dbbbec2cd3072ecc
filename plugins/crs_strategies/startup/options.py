"""Options that several strategies have."""

from typing import Annotated, Any

from pydantic import Field

from crs_service.plugin import View

FirstStage = Annotated[int, Field(ge=2, le=10**9, description="first-stage replications a pair")]
Tolerance = Annotated[
    float | None,
    Field(ge=0, description="added to every gap, so that ties settle; the stop's by default"),
]


def first_stage_of(view: View, options: Any) -> int:
    """n0. A clear loser may get no more, so with a stop the default is enough to bound it.

    The 20 and 25 are judgements.
    """
    if view.stop is None or "n0" in options.model_fields_set:
        return int(options.n0)
    return max(int(options.n0), 25 if view.common_random_numbers else 20)


def tolerance_of(view: View, option: float | None) -> float:
    if option is None:
        return float(view.stop.tolerance or 0) if view.stop else 0.0
    return float(option)
