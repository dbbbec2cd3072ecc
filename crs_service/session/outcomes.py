"""What a session answers."""

from enum import IntEnum
from typing import NamedTuple

from crs_service.arrays import Ints
from crs_service.stopping.rule import Finished as Finished


class Assignments(NamedTuple):
    ids: range
    spans: Ints
    """A row for each id: the sampling design's target, the first number, and the size."""
    seeds: Ints
    lease_seconds: float


class Wait(NamedTuple):
    reason: str
    paused: bool = False


class TellStatus(IntEnum):
    ACCEPTED = 1
    DUPLICATE = 2
    SUPERSEDED = 3
