"""The tests that need only the data, on faults of every form and on their sound look-alikes."""

import math
import random

import numpy as np
import pytest

from crs_service.diagnostics import symptoms


def runs_of(simulate, pairs=4, each=250, seed=0):
    order = np.tile(np.arange(pairs), each)
    seeds = np.random.default_rng(seed).choice(2**31 - 1, len(order), replace=False) + 1
    values = [simulate(pair, s) for pair, s in zip(order.tolist(), seeds.tolist(), strict=True)]
    return symptoms.Runs(order, seeds, symptoms.without_rounding_noise(np.array(values, float)))


def alarms(runs):
    tests = symptoms.seed_use, symptoms.copies, symptoms.follows_earlier_runs
    return [test.__name__ for test in (*tests, symptoms.equally_common_values) if test(runs)]


def normal(pair, seed):
    return random.Random(f"{pair} {seed}").gauss(pair, 1)


PAYOFFS = [normal(0, leaf) for leaf in range(12)]
SOUND = {
    "normal": normal,
    "rounded": lambda pair, seed: round(normal(pair, seed), 2),
    "rating": lambda pair, seed: random.Random(seed).randint(1, 10),
    "scaled rating": lambda pair, seed: random.Random(seed).randint(1, 12) * math.pi,
    "discounted year": lambda pair, seed: 1.035 ** -random.Random(seed).randint(1, 20),
    "three coins": lambda pair, seed: sum(
        random.Random(f"{seed}{p}").choice([0, p]) for p in PAYOFFS[:3]
    ),
    "tree": lambda pair, seed: random.Random(seed).choices(PAYOFFS, range(1, 13))[0],
    "rare event": lambda pair, seed: PAYOFFS[pair] - 50 * (random.Random(seed).random() < 0.01),
    "mostly zeros": lambda pair, seed: max(normal(0, seed) - 1, 0),
    "constant comparator": lambda pair, seed: normal(pair, seed) if pair % 2 else 0.3,
    "seed as a uniform": lambda pair, seed: seed % 100 < 30,
    "seed as a fraction": lambda pair, seed: round(seed / 2**31, 2),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_outputs_raise_no_alarm(name):
    for seed, each in enumerate((2, 40, 500)):
        assert not alarms(runs_of(SOUND[name], each=each, seed=seed))


@pytest.mark.parametrize(
    ("cut", "part"),
    [
        (lambda seed: seed % 2, "remainder by 2"),
        (lambda seed: seed % 20, "remainder by 20"),
        (lambda seed: seed & 255, "remainder by 256"),
        (lambda seed: seed % 1000, "remainder by 1,000"),
        (lambda seed: seed % 2347, "remainder by 2,347"),
        (lambda seed: seed >> 24, "highest digits"),
        (lambda seed: str(seed)[:2], "highest digits"),
    ],
)
def test_the_part_of_the_seed_that_is_used_is_named(cut, part):
    assert symptoms.seed_use(runs_of(lambda pair, seed: normal(pair, cut(seed)))).part == part


@pytest.mark.parametrize("outcome", [lambda x: x > 0.5, lambda x: round(x, 1)])
def test_a_short_seed_shows_through_discrete_outputs(outcome):
    runs = runs_of(lambda pair, seed: outcome(normal(pair, seed % 50) - pair))
    assert symptoms.seed_use(runs).streams == 50


def test_few_streams_show_though_the_seed_is_scrambled():
    runs = runs_of(lambda pair, seed: normal(pair, random.Random(seed).randrange(16)))
    assert symptoms.equally_common_values(runs) == 16


def test_a_running_mean_comes_in_streaks():
    seen = []

    def simulate(pair, seed):
        seen.append(normal(0, seed))
        return sum(seen) / len(seen)

    assert alarms(runs_of(simulate)) == ["follows_earlier_runs"]


def test_the_moments_of_the_runs_test_are_those_of_all_orders(monkeypatch):
    """At a threshold of 5%, Bernstein's bound must reject fewer shuffles than that, and some."""
    monkeypatch.setattr(symptoms, "_LOG_FALSE_ALARM", math.log(0.05))
    rng, pairs = np.random.default_rng(1), np.zeros(200, int)
    values = (np.arange(200) < 60).astype(float)
    shuffles = (symptoms.Runs(pairs, pairs, rng.permutation(values)) for _ in range(2000))
    assert 0 < np.mean([symptoms.follows_earlier_runs(runs) for runs in shuffles]) < 0.05


@pytest.mark.parametrize(
    "is_stale", [lambda pair, seed: pair == 1, lambda pair, seed: seed % 19 == 0]
)
def test_stale_outputs_are_counted(is_stale):
    last, stale = [0.0], []

    def simulate(pair, seed):
        if is_stale(pair, seed):
            stale.append(seed)
        else:
            last[0] = normal(pair, seed)
        return last[0]

    assert symptoms.copies(runs_of(simulate)) == len(stale)


def test_treatments_that_agree_on_a_shared_seed_are_no_copies():
    runs = runs_of(normal, pairs=1)
    twice = symptoms.Runs(np.tile([0, 1], 250), runs.seeds.repeat(2), runs.values.repeat(2))
    assert not symptoms.copies(twice)
    assert len(symptoms.independent_part(twice, np.zeros(500, int)).seeds) == 250


def test_rounding_noise_is_no_variation():
    frozen = runs_of(lambda pair, seed: PAYOFFS[pair] * (1 + 1e-15 * (seed % 7)))
    assert symptoms.look_frozen(symptoms.constants(frozen))
    assert symptoms.constants(runs_of(lambda pair, seed: 1e9 + normal(pair, seed))) is None
