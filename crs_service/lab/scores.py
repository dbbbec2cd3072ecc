"""Scores decision maps against the truth, and sums the scores up."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from crs_service.arrays import Floats, Ints
from crs_service.results.result import Result, selection
from crs_service.session.session import Session
from crs_service.study.study import Study

# Means that are equal on paper may differ in their last few bits.
_ROUNDING = 8 * np.finfo(np.float64).eps

_MEASURES = ("pcs_e", "pcs_a", "contexts_right", "loss", "replications")
_STOP_MEASURES = ("certified", "certified_wrong")
_STATED = ("stated_pcs_e", "stated_pcs_a", "stated_loss")
_ALL_MEASURES = _MEASURES + _STATED + _STOP_MEASURES

# A whole result can cost more than the runs behind it, and what it states varies far less than
# the scores do. So past the first macro-replications only a sample of them is asked.
_ALWAYS_STATED, _STATED_SPACING = 50, 20


def is_stated(number: int) -> bool:
    """Whether this macro-replication's own estimates of its accuracy enter the rows."""
    return number < _ALWAYS_STATED or number % _STATED_SPACING == 0


class Truth:
    """The true `means` of a study, as rows of its map by treatments."""

    def __init__(self, means: Floats, study: Study) -> None:
        scenarios = len(study.scenarios)
        excluded = study.excluded().repeat(scenarios, axis=0)
        signed = np.where(excluded, np.inf, study.sign * means)
        best = signed.min(axis=1)
        self._regrets = signed - best[:, None]
        self._worst = np.where(excluded, 0, self._regrets).max(axis=1)
        self.weights = study.shares.repeat(scenarios) / scenarios
        tolerance = (study.stop and study.stop.tolerance) or 0.0
        self.allowance = tolerance + _ROUNDING * (np.abs(best) + tolerance)
        """The largest loss of a choice that is right."""

    def losses(self, selection: Ints) -> Floats:
        """How much worse than the best each choice is. No choice is as bad as the worst."""
        chosen = self._regrets[np.arange(len(selection)), selection]
        return np.where(selection < 0, self._worst, chosen)


class Tally:
    """Scores by macro-replication, strategy and budget.

    Nothing but whole numbers is added up before the end, so the way in which the macro-replications
    were shared out leaves no trace.
    """

    def __init__(self, runs: int, strategies: int, budgets: int, rows: int) -> None:
        self.scores = np.zeros((runs, strategies, budgets, len(_ALL_MEASURES)))
        self.times_right = np.zeros((strategies, budgets, rows), np.int64)
        self.refusals: dict[tuple[int, int], str] = {}

    def add(
        self, run: int, cell: tuple[int, int], session: Session, truth: Truth, stated: bool
    ) -> None:
        """Score a finished session's map and, if `stated`, note what its result says of it."""
        result = Result(session) if stated else None
        losses = truth.losses(result.best if result else selection(session))
        pcs_e, _, pcs_a = result.pcs if result else (math.nan,) * 3
        right = losses <= truth.allowance
        all_right = right.all()
        certified = bool(session.view.stop and session.stop.ends_work())
        self.times_right[cell] += right
        self.scores[run][cell] = (
            1 - truth.weights[~right].sum(),
            all_right,
            right.sum(),
            (truth.weights * losses).sum(),
            session.summaries.spent,
            pcs_e,
            pcs_a,
            result.expected_loss if result else math.nan,
            certified,
            certified and not all_right,
        )

    @classmethod
    def joined(cls, parts: Sequence["Tally"]) -> "Tally":
        whole = cls(0, *parts[0].times_right.shape)
        whole.scores = np.concatenate([part.scores for part in parts])
        for part in parts:
            whole.times_right += part.times_right
            whole.refusals = part.refusals | whole.refusals
        return whole

    def summary(self, strategy: int, budget: int, has_stop: bool) -> dict[str, Any]:
        """Each measure's mean, and its standard error under the same name with `_se`."""
        runs = len(self.scores)
        least = float(self.times_right[strategy, budget].min() / runs)
        scores = self.scores[:, strategy, budget]
        spreads = {"pcs_m": (least, math.sqrt(least * (1 - least)), runs)}
        for name, column in zip(_ALL_MEASURES, scores.T, strict=True):
            if has_stop or name not in _STOP_MEASURES:
                known = column[~np.isnan(column)]
                moments = (known.mean(), known.std()) if len(known) else (0, 0)
                spreads[name] = float(moments[0]), float(moments[1]), len(known)
        refusal = self.refusals.get((strategy, budget))
        summary: dict[str, Any] = {}
        for name, (mean, deviation, size) in ({"pcs_e": spreads["pcs_e"]} | spreads).items():
            summary[name] = None if refusal or not size else mean
            summary[f"{name}_se"] = None if refusal or size < 2 else deviation / math.sqrt(size - 1)
        return summary | ({"refused": refusal} if refusal else {})
