"""The one interface through which a session knows its stop."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

from crs_service.arrays import Floats, Ints
from crs_service.errors import InputError


class Finished(Enum):
    """Why a session hands out no more work. The names are those of the protocol."""

    BUDGET_SPENT = "the budget is spent"
    CERTIFIED = "every context's choice is certified"
    FAILURES_REMAIN = "every choice is settled, but contexts with failures cannot be certified"
    SIMULATOR_DOUBTED = "the simulator is in doubt, so nothing can be certified"
    LOSS_REACHED = "the expected loss is as low as the stop asks"
    STRATEGY_ENDED = "the strategy has nothing more to run"


@dataclass(frozen=True, eq=False)
class Certificate:
    """A stop's part of the result."""

    certified: bool
    tolerance: float
    confidence: float
    scope: str
    open_contexts: Ints
    """Rows of the map: one for each context and scenario, scenarios changing fastest."""
    replications_needed: Floats
    """For each open row, in the budget's unit. NaN where unknown, or where no number would do."""
    total_replications_needed: float
    warnings: list[str]
    assumes: list[str]
    blind_spot: float | None
    notice: str | None
    """Why the study as it stands cannot reach its stop. It is the first of the warnings too."""


class StoppingRule:
    """Decides when a session has done enough. This base class is the rule of a study with no stop.

    Only `look`, `replay` and `restore` change a rule's state. Every other answer follows from that
    state, the data and the strategy's state, so a session that is opened again gives the same.
    """

    def look(self) -> tuple[Any, ...] | None:
        """Do any work that is too costly for every ask, if it is due. Called before `ends_work`.

        Returns the event that the session must journal, or None if nothing changed.
        """
        return None

    def ends_work(self) -> bool:
        """Whether to hand out no new work for now. It is called at every ask, so it is cheap."""
        return False

    def finished(self, is_last_chance: bool) -> Finished | None:
        """Why the stop ends the session, if it does. It is asked only while no work is out.

        `is_last_chance` says that the budget or the strategy has run out in any case.
        """
        return None

    def needs_finisher(self) -> bool:
        """Whether a strategy that was not made for this stop has done all that it can for it."""
        return False

    def proven_choices(self) -> Ints | None:
        """Scenarios by contexts: the treatment that the map must report, or -1. None is all -1."""
        return None

    def certificate(self) -> Certificate | None:
        return None

    def save(self) -> dict[str, Any]:
        """Plain data, under keys of the rule's own that join those of the session's state."""
        return {}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Take the rule's keys from a session's saved state."""

    def replay(self, event: Sequence[Any]) -> None:
        """Apply an event that `look` returned. The session passes on any that it does not know."""
        raise InputError(f"unknown event {event[0]!r}")
