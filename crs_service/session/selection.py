"""The decision map alone, without the evidence for it."""

import numpy as np

from crs_service.session.allocator import Allocator
from crs_service.stats.arrays import Floats, Ints
from crs_service.stats.estimates import least, sample_means
from crs_service.stats.estimator import Estimator


def select(allocator: Allocator) -> Ints:
    """The chosen treatment of each context, and -1 where there are no data to choose by."""
    view = allocator.view
    means = sample_means(view.pairs, view.differences)[: view.n_contexts]
    if view.model and allocator.estimator() is not Estimator.SAMPLE_MEANS:
        means = (
            view.model.projection[: view.n_contexts]
            @ sample_means(view.pairs, view.differences)[view.model.design]
        )
    return choose(allocator, means)


def choose(allocator: Allocator, means: Floats) -> Ints:
    """The strategy's own selection where it has one, and elsewhere the least of `means`."""
    own = allocator.selection()
    return least(means) if own is None else np.where(own >= 0, own, least(means))
