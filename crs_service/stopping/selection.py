"""The decision map alone, without the evidence for it."""

import numpy as np

from crs_service.arrays import Bools, Floats, Ints
from crs_service.estimators.estimates import least
from crs_service.stopping.protocols import SessionView, StrategyAnswers


def least_allowed(means: Floats, excluded: Bools) -> Ints:
    """As `least`, but a treatment that has no rival needs no data."""
    return np.where((~excluded).sum(axis=1) == 1, excluded.argmin(axis=1), least(means))


def strategy_choices(view: SessionView, strategy: StrategyAnswers, scenario: int) -> Ints:
    """The strategy's own selection where that stands, and -1 elsewhere.

    It is for the one number that the strategy sees, which is the first scenario's. It gives way
    where the study names its estimator.
    """
    own = strategy.selection() if scenario == 0 and view.estimator == "auto" else None
    return np.full(view.n_contexts, -1) if own is None else own


def select(view: SessionView, strategy: StrategyAnswers, scenario: int = 0) -> Ints:
    """The strategy's choice in each context, or else the least estimated mean. -1 without data."""
    estimates = view.scenarios[scenario].estimate(strategy.estimator(), gaps_only=True)
    chosen = least_allowed(estimates.means[: view.n_contexts], view.excluded)
    own = strategy_choices(view, strategy, scenario)
    return np.where(own >= 0, own, chosen)
