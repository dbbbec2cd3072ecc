"""Equal allocation."""

import numpy as np

from crs_service.plugin import Pairs, Strategy


class Equal(Strategy):
    """The same number of replications for every pair."""

    name = "equal"

    def choose(self, limit: int) -> Pairs:
        planned = self.view.count + self.view.pending
        return np.argwhere(planned == planned.min())[:limit]
