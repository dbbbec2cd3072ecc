"""`auto` for a study that has a model."""

import numpy as np

from crs_service.plugin import Estimator, Pairs, Strategy


class AutoWithModel(Strategy):
    def choose(self, limit: int) -> Pairs:
        design = self.view.model.design
        planned = (self.view.pairs["count"] + self.view.pairs["pending"])[design]
        chosen = np.argwhere(planned == planned.min())[:limit]
        return np.column_stack([design[chosen[:, 0]], chosen[:, 1]])

    def estimator(self) -> Estimator:
        return Estimator.BLENDED
