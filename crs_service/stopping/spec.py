"""What a study has declared about its certificate, and how the risk of a wrong one is shared."""

import math
from dataclasses import dataclass
from typing import Self

from crs_service.study.stop import Stop

USUAL_RAREST_EVENT = 0.01
"""The default `rarest_event`. It is a judgement: docs/benchmarks/stopping.md has what it costs."""
# Shares of the risk: for a rare event that stays unseen, and held back because the bounds are only
# approximate on long tails. Both are judgements, checked by the error rates on that page.
_MISSED_EVENT_SHARE, _RESERVE = 0.2, 0.4


@dataclass(frozen=True)
class StopSpec:
    """A stop with a tolerance, on the scale of the session's tables: the smallest mean is best."""

    tolerance: float
    confidence: float
    range: tuple[float, float] | None = None
    rarest_event: float | None = None
    each: bool = False
    """Whether the confidence is for each context by itself."""
    deterministic: bool = False
    scenarios: int = 1
    shared_seeds: bool = False
    """The view's `common_random_numbers`. The bounds then rest on paired differences."""

    @classmethod
    def of(
        cls,
        stop: Stop,
        sign: float = 1.0,
        deterministic: bool = False,
        scenarios: int = 1,
        shared_seeds: bool = False,
    ) -> Self:
        """`sign` is −1 where the study maximises. The stop must have a tolerance."""
        assert stop.tolerance
        ends = [sign * end for end in stop.range or ()]
        return cls(
            tolerance=float(stop.tolerance),
            confidence=stop.confidence,
            range=(min(ends), max(ends)) if ends else None,
            rarest_event=stop.rarest_event,
            each=stop.scope == "each",
            deterministic=deterministic,
            scenarios=scenarios,
            shared_seeds=shared_seeds,
        )

    @property
    def event_chance(self) -> float:
        """The chance in one run of the rarest event that must have shown. 1 means none."""
        if self.deterministic:
            return 1.0
        return self.rarest_event or (1.0 if self.range else USUAL_RAREST_EVENT)

    @property
    def shares_min_sample(self) -> bool:
        """Whether a treatment's minimum sample size is spread over its contexts."""
        return self.event_chance < 1 and self.rarest_event is None

    @property
    def allows_for_tails(self) -> bool:
        """Whether an outlying value that was seen in one place is allowed for in others."""
        return self.event_chance < 1 and not self.range

    @property
    def takes_outputs_as_normal(self) -> bool:
        return self.event_chance == 1 and not (self.range or self.deterministic)

    @property
    def risk_of_bounds(self) -> float:
        """The part of 1 − confidence that the missed event and the reserve leave."""
        return (1 - self.confidence) * (
            1 - _MISSED_EVENT_SHARE - _RESERVE if self.allows_for_tails else 1
        )

    def min_sample_size(self, contexts: int, treatments: int) -> int:
        """The runs after which the rarest event has shown, but for one pair's share of risk."""
        if self.event_chance == 1:
            return 0
        runs = math.log(self._risk_of_a_miss(contexts, treatments)) / math.log1p(-self.event_chance)
        return math.ceil(min(runs, 2.0**53))

    def blind_spot(self, runs: int, contexts: int, treatments: int) -> float:
        """The chance in one run of the commonest event that a pair's `runs` could have missed."""
        if not runs:
            return 1.0
        return -math.expm1(math.log(self._risk_of_a_miss(contexts, treatments)) / runs)

    def _risk_of_a_miss(self, contexts: int, treatments: int) -> float:
        return (
            _MISSED_EVENT_SHARE
            * (1 - self.confidence)
            / (treatments * (1 if self.each else contexts))
        )

    # The released names, which plugins reach through `Guarantee.terms`.
    awaited, pools_wait, wait = event_chance, shares_min_sample, min_sample_size
    allows_for_jumps = allows_for_tails
