"""Sample means that can be averaged over contexts, however the runs were allocated.

A rule that follows the data stops running a treatment when it looks bad, so a loser's sample mean
is biased against it. In one context that is a fraction of a standard error. Over many the errors
cancel and the biases add up. The runs that every context gets are free of it.
"""

import numpy as np

from crs_service.arrays import Bools
from crs_service.observations.rebuilding import Rebuilding
from crs_service.observations.summaries import Summaries
from crs_service.session.session import Session

# A judgement: counts within a tenth of each other leave little scope for a bias, so all are used.
_EVEN_COUNTS = 1.1


def first_runs(session: Session, counted: Bools) -> Summaries:
    """The statistics of each pair's first runs: for each treatment, as many as its least-run
    context has, of those that are `counted`. Imported runs without a number all stay."""
    pairs = session.summaries.pairs
    counts = np.ma.array(session.view.count, mask=session.view.excluded | ~counted[:, None])
    fewest, most = counts.min(axis=0).filled(0), counts.max(axis=0).filled(0)
    if (most <= _EVEN_COUNTS * fewest + 1).all():
        return session.summaries
    fruitless = pairs["issued"] - pairs["count"] - pairs["pending"]
    summaries = Summaries(session.ledger)
    Rebuilding(session.ledger, summaries, (np.maximum(fewest, 2) + fruitless).ravel())
    return summaries
