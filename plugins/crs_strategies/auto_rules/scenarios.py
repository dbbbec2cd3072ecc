"""How scenarios take turns, and the rule that goes by each context's own data over them."""

import math

import numpy as np

from crs_service.plugin import Ints, Options, Records, Strategy, View
from crs_strategies.auto_rules.without_model import AutoWithoutModel, first_stage_left

# The numbers below are judgements: docs/benchmarks/scenarios.md has the loss that they give.
# This part of the turns goes round the scenarios, so that a tie in one starves no other.
_ASSURED_PART = 0.25
# A turn is at most this share of the replications so far.
_TURN = 0.005
# Only so many scenarios value the pairs at one time, so that many cost no more than a few. The next
# ones take over in the next round or, here, when the replications have grown by this share.
_AT_A_TIME, _SHIFT = 6, 0.02
_GOLDEN = (5**0.5 - 1) / 2


def in_turn(view: View, turn: int) -> list[View]:
    """The scenarios whose turn it is, evenly spread. If there are few, it is that of all."""
    return view.scenarios[turn % _turns(view) :: _turns(view)]


def _turns(view: View) -> int:
    return -(-len(view.scenarios) // _AT_A_TIME)


class OwnData:
    """Each scenario ranks the pairs by itself, and the one with most at stake takes the turn.

    All that it keeps follows from the view.
    """

    def __init__(self, view: View) -> None:
        self._view = view
        self._everything = np.arange(view.n_contexts)
        self._everything.flags.writeable = False  # As the view's is, so the rule compiles once.
        self._shift: int | None = None
        self._rules: list[AutoWithoutModel] = []
        self._tables: list[tuple[Records, Records]] = []

    def forget(self) -> None:
        """Call this when another rule has chosen, since `view.changed` then misses rows."""
        self._shift, self._tables = None, []

    def choose(self, limit: int) -> Ints:
        view, changed = self._view, self._view.changed
        made = view.spent + view.outstanding
        if (shift := int(math.log1p(made) / _SHIFT) % _turns(view)) != self._shift:
            scenarios, changed = in_turn(view, shift), self._everything
            self._shift, self._rules = shift, [AutoWithoutModel(s, Options()) for s in scenarios]
            # A scenario's tables follow the session for as long as they are held.
            self._tables = [(scenario.pairs, scenario.differences) for scenario in scenarios]
        if len(rules := self._rules) == 1:
            return rules[0].choose_after(changed, limit)
        for scenario in rules:
            scenario.choose_after(changed, 0)
        if (turn := made * _GOLDEN % 1 / _ASSURED_PART) < 1:
            chooser = rules[int(turn * len(rules))]
        else:
            chooser = min(rules, key=AutoWithoutModel.least_key)
        return chooser.choose_after(changed[:0], min(limit, 1 + int(_TURN * made)))


class AutoOverScenarios(Strategy):
    sees_exclusions = True

    def __init__(self, view: View, options: Options) -> None:
        super().__init__(view, options)
        self._own_data = OwnData(view)

    def choose(self, limit: int) -> Ints:
        return self._own_data.choose(limit)

    def minimum_budget(self) -> int:
        return first_stage_left(self.view)
