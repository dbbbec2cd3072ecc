"""Sessions with a stop, and simulators for them."""

import numpy as np

from crs_service.observations.seeds import expand
from crs_service.session.outcomes import Assignments, Finished
from tests.support import drive, new_session, noise

MEANS = np.array([[0.0, 0.4, 1.0, 3.0], [0.6, 0.0, 0.5, 4.0], [0.0, 0.0, 2.0, 1.0]])
DEVIATIONS = np.array([1.0, 1.5, 0.5, 1.0])
NORMAL_OUTPUTS = {"rarest_event": 1}


def stop_session(
    means=MEANS, tolerance=0.3, strategy="auto", confidence=0.95, stop=NORMAL_OUTPUTS, **keys
):
    """`stop` has the stop's other keys: `{}` gives the default minimum sample size."""
    stop = {"tolerance": tolerance, "confidence": confidence, **stop}
    keys = {"budget": 200_000, **keys}
    return new_session(*np.shape(means), strategy=strategy, stop=stop, **keys)


def correlated(means, deviations, correlation):
    """Treatments that share a seed share this much of their noise."""

    def simulate(rows, treatments, seeds):
        own = [
            np.random.default_rng([seed, treatment]).normal()
            for seed, treatment in zip(seeds, treatments, strict=True)
        ]
        mixed = correlation**0.5 * noise(seeds) + (1 - correlation) ** 0.5 * np.array(own)
        return means[rows, treatments] + deviations * mixed

    return simulate


def events(chances, size=1.0):
    chances = np.asarray(chances)
    return lambda rows, treatments, seeds: size * (seeds / 2**31 < chances[rows, treatments])


def wrong_share(means, simulate, strategy, studies, batch=10, tolerance=1.0, **keys):
    """The share of studies, one for each seed, that certify a choice beyond the tolerance."""
    wrong, rows = 0, np.arange(len(means))
    for seed in range(studies):
        session = stop_session(means, tolerance, strategy, seed=seed, **keys)
        assert drive(session, simulate, batch) is Finished.CERTIFIED
        (choices,) = session.stop.proven_choices()
        wrong += (means[rows, choices] - means.min(axis=1)).max() > tolerance
    return wrong / studies


def near_misses(contexts, treatments):
    """Means that make every wrong choice an error, at a tolerance of 1. The last is the best."""
    return np.tile([1.001] * (treatments - 1) + [0.0], (contexts, 1))


def drive_with_failures(session, simulate, fails, batch=20):
    """As `drive`, but every replication fails where `fails(row, treatment, number)`."""
    while isinstance(work := session.ask(batch, largest=1), Assignments):
        pairs, numbers = expand(work.spans)
        rows, treatments = divmod(pairs, session.view.n_treatments)
        values = simulate(rows, treatments, work.seeds)
        for id_, value, *where in zip(work.ids, values, rows, treatments, numbers, strict=True):
            if fails(*where):
                session.tell([id_], [0], [], {id_: {0: "crashed"}})
            else:
                session.tell([id_], [1], [float(value)])
    return work
