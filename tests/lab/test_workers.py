"""The compiled loop against the session's own path, and that against a plain worker."""

import numpy as np
import pytest

from crs_service.lab import fused
from crs_service.lab.fused import FusedWorkers, can_fuse
from crs_service.lab.outputs import Outputs
from crs_service.lab.workers import SimulatedWorkers
from crs_service.plugin.registry import discover
from crs_service.session import lifecycle
from crs_service.study.study import parse_study
from tests.support import drive


def start(name, options, **keys):
    problem = discover().build_problem(name, options, np.random.default_rng(3))
    study = parse_study({**problem.study(), "budget": 700, **keys})
    return problem, lifecycle.create(study, discover())


def end(kind, name, options, workers=1, batch=1, **keys):
    problem, session = start(name, options, **keys)
    assert can_fuse(session.allocator.strategy)
    kind(session, Outputs(problem, session.study), workers, batch).run(session.study.budget)
    assert session.finished
    return session


def contents(session):
    tables = session.summaries
    return tables.pairs.tobytes(), tables.differences.tobytes(), tables.spent, session.finished


@pytest.mark.parametrize(("workers", "batch"), [(1, 1), (1, 37), (8, 8), (50, 3)])
@pytest.mark.parametrize(
    ("name", "options", "keys"),
    [
        ("sphere", {}, {"strategy": {"name": "crs1", "n0": 2}}),
        ("family", {"kind": "binary"}, {}),
        ("sphere", {"correlation": 0.8}, {"common_random_numbers": True}),
        ("linear-1d", {}, {"strategy": "crs2"}),
        ("family", {"kind": "ties"}, {"strategy": "top-two"}),
    ],
    ids=["crs1", "maximize", "shared-seeds", "model", "random"],
)
def test_fused_loop_ends_bit_for_bit_as_the_session_does(name, options, keys, workers, batch):
    ends = [
        end(kind, name, options, workers, batch, **keys)
        for kind in (SimulatedWorkers, FusedWorkers)
    ]
    assert ends[0].summaries.spent == 700
    assert contents(ends[0]) == contents(ends[1])


@pytest.mark.parametrize("batch", [1, 25])
def test_drawing_ahead_gives_the_outputs_of_a_real_worker(batch):
    problem, session = start("family", {"kind": "binary"})
    drive(session, problem.simulate, batch)
    assert contents(session) == contents(
        end(SimulatedWorkers, "family", {"kind": "binary"}, batch=batch)
    )


@pytest.mark.parametrize(("workers", "batch"), [(1, 1), (4, 5)])
def test_only_the_spacing_of_looks_sets_the_fused_stop_apart(monkeypatch, workers, batch):
    keys = {"stop": {"tolerance": 0.25}, "budget": 10**5, "strategy": {"name": "crs1", "n0": 5}}
    exact = end(SimulatedWorkers, "sphere", {}, workers, batch, **keys)
    spaced = end(FusedWorkers, "sphere", {}, workers, batch, **keys)
    monkeypatch.setattr(fused, "LOOK_SPACING", 0.0)
    assert contents(end(FusedWorkers, "sphere", {}, workers, batch, **keys)) == contents(exact)
    assert exact.summaries.spent <= spaced.summaries.spent < 10**5
    assert spaced.stop.reached()


def test_workers_choose_while_the_other_batches_are_out():
    problem, session = start("sphere", {})
    out_at_each_ask, ask = [], session.ask
    session.ask = lambda count: out_at_each_ask.append(session.summaries.outstanding) or ask(count)
    SimulatedWorkers(session, Outputs(problem, session.study), 4, 5).run(700)
    assert out_at_each_ask == [0, 5, 10] + [15] * 137
