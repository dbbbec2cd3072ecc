"""The decision map alone, without the evidence for it."""

import numpy as np

from crs_service.arrays import Ints
from crs_service.estimators.estimates import least
from crs_service.stopping.protocols import SessionView, StrategyAnswers


def select(view: SessionView, strategy: StrategyAnswers, scenario: int = 0) -> Ints:
    """The chosen treatment of each context in a scenario, or -1 where there are no data.

    The strategy's own selection stands where it has one, unless the study names its estimator.
    Elsewhere the least estimated mean does.
    """
    estimates = view.scenarios[scenario].estimate(strategy.estimator())
    chosen = least(estimates.means[: view.n_contexts])
    if (no_rival := (~view.excluded).sum(axis=1) == 1).any():
        chosen = np.where(no_rival, view.excluded.argmin(axis=1), chosen)
    # A strategy's selection is for the one number that it sees, which is the first scenario's.
    if scenario == 0 and view.estimator == "auto":
        own = strategy.selection()
        return chosen if own is None else np.where(own >= 0, own, chosen)
    return chosen
