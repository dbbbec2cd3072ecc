"""Ways to run a strategy in a session in memory."""

import numpy as np

from crs_service.session.outcomes import Assignments
from tests.support import drive, new_session, normal_simulator


def run(means, deviations, strategy, budget, batch=10, simulate=None, **keys):
    session = new_session(*np.shape(means), strategy=strategy, budget=budget, **keys)
    drive(session, simulate or normal_simulator(means, deviations), batch)
    assert session.pause is None
    return session


def linear_model(*design):
    return {"basis": "linear", "design": [{"x": x} for x in design]}


def follow(session, simulate, oracle, rows, n0):
    """Ask one at a time. Past the first stage, each pair must be the one that the oracle names."""
    rows, treatments = list(rows), session.view.n_treatments
    while isinstance(work := session.ask(1), Assignments):
        row, treatment = divmod(int(work.spans[0, 0]), treatments)
        if oracle.n.min() < n0:
            assert oracle.n[rows.index(row), treatment] < n0
        else:
            assert (rows.index(row), treatment) == oracle.ask(), f"after {session.view.spent}"
        (value,) = simulate(np.array([row]), np.array([treatment]), work.seeds).tolist()
        oracle.tell(rows.index(row), treatment, value)
        session.tell(list(work.ids), [1], [value])
    assert oracle.n.sum() == session.study.budget
