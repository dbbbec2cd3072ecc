"""A third party's strategy."""

import numpy as np
from pydantic import Field

from crs_service.plugin import Options, Pairs, Strategy, hookimpl


class ClosestCallOptions(Options):
    n0: int = Field(10, ge=2, description="first-stage replications a pair")


class ClosestCall(Strategy):
    """Sample the context whose two leading treatments are hardest to tell apart."""

    name = "closest-call"
    Options = ClosestCallOptions

    def minimum_budget(self) -> int:
        return int(np.maximum(self.options.n0 - self.view.count - self.view.pending, 0).sum())

    def choose(self, limit: int) -> Pairs:
        view = self.view
        planned = view.count + view.pending  # what other workers hold counts as run
        if planned.min() < self.options.n0:
            return np.argwhere(planned < self.options.n0)[:limit]
        if view.count.min() < 2:
            return []  # wait until every pair has a variance
        leaders = np.argsort(view.mean, axis=1)[:, :2]  # the smallest mean is always best
        rows = np.arange(view.n_contexts)[:, None]
        gap = np.ptp(view.mean[rows, leaders], axis=1)
        noise = (view.variance / planned)[rows, leaders]
        error = np.sqrt(noise.sum(axis=1))
        z = np.divide(gap, error, out=np.full(len(gap), np.inf), where=error > 0)
        context = z.argmin()
        return [(int(context), int(leaders[context, noise[context].argmax()]))]


@hookimpl
def crs_strategies() -> list[type[Strategy]]:
    return [ClosestCall]
