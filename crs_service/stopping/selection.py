"""The decision map alone, without the evidence for it."""

import numpy as np

from crs_service.arrays import Bools, Floats, Ints
from crs_service.estimators.estimates import least
from crs_service.stopping.protocols import SessionView, StrategyAnswers


def least_allowed(means: Floats, excluded: Bools) -> Ints:
    """As `least`, but a treatment that has no rival needs no data."""
    return np.where((~excluded).sum(axis=1) == 1, excluded.argmin(axis=1), least(means))


def select(view: SessionView, strategy: StrategyAnswers, scenario: int = 0) -> Ints:
    """The chosen treatment of each context in a scenario, or -1 where there are no data.

    The strategy's own selection stands where it has one, unless the study names its estimator.
    Elsewhere the least estimated mean does.
    """
    estimates = view.scenarios[scenario].estimate(strategy.estimator())
    chosen = least_allowed(estimates.means[: view.n_contexts], view.excluded)
    # A strategy's selection is for the one number that it sees, which is the first scenario's.
    if scenario == 0 and view.estimator == "auto":
        own = strategy.selection()
        return chosen if own is None else np.where(own >= 0, own, chosen)
    return chosen
