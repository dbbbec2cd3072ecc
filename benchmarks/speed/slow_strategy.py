"""A plugin that takes a second over every choice."""

import time

from crs_service.plugin import Pairs, Strategy, hookimpl


class Slow(Strategy):
    name = "slow"

    def choose(self, limit: int) -> Pairs:
        time.sleep(1)
        return [(0, 0)] * limit


@hookimpl
def crs_strategies() -> list[type[Strategy]]:
    return [Slow]
