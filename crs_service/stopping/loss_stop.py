"""The stop of a study that sets an `expected_loss`."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from crs_service.estimators import pcs
from crs_service.stopping.protocols import SessionView, StrategyAnswers
from crs_service.stopping.rule import Finished, StoppingRule
from crs_service.stopping.selection import select

# All four are judgements, and no search over them is recorded.
# An estimate may cost a fit, so the next look comes when the runs have grown by the first share,
# or by the second once the loss is below `_NEAR` times its target.
_SPACING, _NEAR_SPACING = 0.2, 0.05
_NEAR = 1.5
# Sample variances of fewer observations than this are too often far too small.
_FEWEST_A_TREATMENT = 20


class LossStop(StoppingRule):
    """The loss is the result's own `expected_loss`. It is an estimate, and certifies nothing.

    Unlike a certificate it is looked at only now and then, so each look is an event of the session.
    """

    def __init__(
        self,
        target: float,
        view: SessionView,
        strategy: StrategyAnswers,
        count_runs: Callable[[], int],
        is_starting: Callable[[], bool],
    ) -> None:
        self._target, self._view, self._strategy = target, view, strategy
        self._count_runs, self._is_starting = count_runs, is_starting
        # The number of runs and the loss at the last look.
        self._runs, self._loss = 0, math.nan

    def look(self) -> tuple[Any, ...] | None:
        if not self._is_look_due():
            return None
        self._runs, self._loss = self._count_runs(), self._expected_loss()
        return "loss", self._runs, self._loss

    def ends_work(self) -> bool:
        return self._loss <= self._target

    def finished(self, is_last_chance: bool) -> Finished | None:
        return Finished.LOSS_REACHED if self.ends_work() and not self._is_look_due() else None

    def save(self) -> dict[str, Any]:
        return {"loss_stop": [self._runs, self._loss]}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._runs, self._loss = state.get("loss_stop") or (0, math.nan)

    def replay(self, event: Sequence[Any]) -> None:
        if event[0] == "loss":
            _, self._runs, self._loss = event
        else:
            super().replay(event)

    def _is_look_due(self) -> bool:
        """A loss that met the target is looked at again once the answers then out have come in."""
        runs = self._count_runs()
        if self._loss <= self._target:
            return not self._view.outstanding and runs != self._runs
        spacing = _NEAR_SPACING if self._loss < _NEAR * self._target else _SPACING
        fewest = _FEWEST_A_TREATMENT * self._view.n_treatments
        return runs >= max((1 + spacing) * self._runs, fewest)

    def _expected_loss(self) -> float:
        """The mean over the scenarios. It is NaN while some context has no estimate of its loss."""
        if self._is_starting():
            return math.nan
        view, losses = self._view, []
        for number, scenario in enumerate(view.scenarios):
            estimates = scenario.estimate(self._strategy.estimator(), gaps_only=True)
            estimates = estimates[: view.n_contexts]
            chosen = select(view, self._strategy, number)
            gaps = estimates.against(chosen)
            scores = pcs.rival_scores(gaps, chosen, view.excluded)
            losses.append(pcs.expected_losses(estimates, chosen, gaps, scores) @ view.weights)
        return float(np.mean(losses))
