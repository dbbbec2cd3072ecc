"""Decides whether a session has reached its `[stop]`."""

from crs_service.session.allocator import Allocator


class Stopping:
    def __init__(self, allocator: Allocator) -> None:
        self._allocator = allocator

    def reached(self) -> bool:
        """A function of the data and the strategy's state alone. It is called at every ask."""
        raise NotImplementedError
