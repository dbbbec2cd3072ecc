"""The half-width within a range, against the gambler's wealth worked out run by run."""

import math

import numpy as np
import pytest

from crs_service.stopping.betting import betting_bound
from crs_service.stopping.half_widths import Side

NOBODY = Side(0.0, 0.0, 0.0, 0.0)
SHARES = np.sin(np.pi / 2 * (np.arange(4000) + 0.5) / 4000) ** 2  # the arcsine law's quantiles


def wealth(outputs, mean):
    """Of betting that outputs in [0, 1] are below this mean, over Cover's mixture of shares."""
    returns = (1 - outputs) / (1 - mean)
    logs = np.log1p(SHARES[:, None] * (returns - 1)).sum(axis=1)
    return np.exp(np.minimum(logs, 600)).mean()


def side(outputs):
    return Side(float(len(outputs)), outputs.var(), 0.0, 1 - outputs.mean())


@pytest.mark.parametrize("runs", [10, 60, 500])
@pytest.mark.parametrize("shape", [(0.05, 1), (0.05, 0.05), (2, 5), (30, 30)])
def test_a_mean_beyond_the_half_width_has_made_the_gambler_rich(shape, runs):
    outputs = np.random.default_rng(runs).beta(*shape, runs)
    half_width = betting_bound(side(outputs), NOBODY, math.log(100)).half_width
    assert half_width > 0
    assert wealth(outputs, min(outputs.mean() + half_width, 1 - 1e-12)) >= 100


def test_it_is_the_divergence_bound_on_zeros_and_ones():
    outputs = np.repeat([0.0, 1.0], [180, 20])
    chance = 0.1 + betting_bound(side(outputs), NOBODY, math.log(100)).half_width
    divergence = 0.1 * math.log(0.1 / chance) + 0.9 * math.log(0.9 / (1 - chance))
    assert 200 * divergence == pytest.approx(math.log(100 * 2 * math.sqrt(201)), rel=0.01)


def test_two_sides_together_need_less_than_apart_and_more_than_either():
    one, other = (side(np.random.default_rng(runs).beta(2, 5, runs)) for runs in (50, 200))
    alone = [betting_bound(each, NOBODY, 5.0).half_width for each in (one, other)]
    assert max(alone) < betting_bound(one, other, 5.0).half_width < sum(alone)
