"""The runs that are handed out to be repeated, against a plain transcription of the rule."""

import math
from collections import defaultdict

import numpy as np
import pytest

from crs_service.observations.entries import PAGE
from tests.support import study_data


def outputs(context, treatment, seed):
    """A constant, a 0/1 outcome, and an event in a small output beside a large one."""
    spread, event = seed / 2**31, float(seed % 7 == 0)
    return {
        "t0": {"cost": 5.0, "qaly": 1.0},
        "t1": {"cost": 0.0, "qaly": event},
        "t2": {"cost": 1000 * spread, "qaly": event / 100},
    }[treatment]


def turns_of_a_pair(runs, most):
    """`runs` has each seed's outputs, in the order in which they were told."""
    seeds, values = list(runs), np.array(list(runs.values()))
    gaps = np.abs(values - values[0])
    away = (gaps / np.where(gaps.max(axis=0) > 0, gaps.max(axis=0), 1)).sum(axis=1)
    count = math.ceil(len(seeds) / 10)
    if away.any():
        farthest = seeds.pop(len(away) - 1 - int(away[::-1].argmax()))
        seeds.insert(1, farthest)
        count = max(count, 2 * ((away == 0).sum() > 1))
    return seeds[: min(count, most)]


@pytest.mark.parametrize("budget", [6, 50, 700, PAGE + 2000])
def test_each_pair_gives_its_first_run_the_least_like_it_and_then_the_oldest(client, budget):
    keys = {"outputs": ["cost", "qaly"], "objective": "cost - qaly", "strategy": {"name": "equal"}}
    session = client.create_session(study_data(2, 3, budget=budget, **keys))
    told = defaultdict(dict)

    def simulate(context, treatment, seed):
        answer = outputs(context, treatment, seed)
        told[context["x"], treatment][seed] = list(answer.values())
        return answer

    session.run(simulate, batch=5000)
    for most in 1, 2, 30:
        given, turns = defaultdict(list), []
        runs = session.checks(budget, of_each_pair=most)["runs"]
        for job, values in runs:
            pair, (seed,) = (job.context["x"], job.treatment), job.seeds
            assert list(values) == told[pair][seed]
            turns.append(len(given[pair]))
            given[pair].append(seed)
        assert given == {pair: turns_of_a_pair(own, most) for pair, own in told.items()}
        assert turns == sorted(turns)
        assert session.checks(4, of_each_pair=most)["runs"] == runs[:4]
