"""Imports: repeated, undone, sent in parts, and moved between studies."""

import numpy as np
import pytest

from crs_client import CrsError
from crs_client.proto import service_pb2 as pb
from crs_service.errors import StaleRevisionError
from tests.support import noise, study_data

STUDY = study_data(3, 2, budget=300, strategy="equal")


def simulate(context, treatment, seed):
    return context["x"] + int(treatment[1]) + float(noise(seed))


@pytest.fixture
def first(client, request):
    session = client.create_session(STUDY | getattr(request, "param", {}))
    session.run(simulate, 50)
    return session


def parts(count, size):
    rng = np.random.default_rng(0)
    for _ in range(count):
        columns = {"contexts": rng.integers(3, size=size), "treatments": rng.integers(2, size=size)}
        yield columns | {"values": rng.normal(size=size), "seeds": rng.integers(1, 2**31, size)}


def test_a_session_recognises_its_own_runs_even_as_a_spreadsheet_rounds_them(first):
    rows = [row | {"value": float(f"{row['value']:.15g}")} for row in first.observations()]
    assert first.add_observations(rows) == 0
    with pytest.raises(CrsError, match="already has 300 of the 301 runs"):
        first.add_observations([*rows, rows[0] | {"seed": 7}])
    with pytest.raises(CrsError, match="count the same runs twice"):
        first.add_observations(row | {"value": round(row["value"], 2) + 1e-3} for row in rows)
    with pytest.raises(CrsError, match="1 of these runs repeat"):
        first.add_observations([rows[0] | {"seed": 7}] * 2)
    assert first.status()["imported"] == 0


@pytest.mark.parametrize("first", [{}, {"common_random_numbers": True}], indirect=True)
@pytest.mark.parametrize("xs", [[0, 1, 2], [1, 2], [2, 7, 0, 1]])
def test_runs_moved_to_another_study_with_the_same_key_are_not_made_again(client, first, xs):
    moved = [row for row in first.observations() if row["context"]["x"] in xs][1:]
    second = client.create_session(first.study | {"name": "second", "contexts": {"x": xs}})
    assert second.add_observations(moved) == len(moved)
    second.run(simulate, 50)
    runs = [(row["treatment"], row["seed"]) for row in second.observations()]
    assert len(set(runs)) == len(runs) > len(moved)
    contexts = {row["seed"]: row["context"] for row in moved}
    assert all(
        contexts.get(row["seed"], row["context"]) == row["context"] for row in second.observations()
    )


def test_unrelated_seeds_leave_the_sessions_own_as_they_were(client, first):
    second = client.create_session(STUDY | {"name": "second", "common_random_numbers": True})
    third = client.create_session(second.study | {"name": "third"})
    second.add_columns(parts(1, 600))
    ours, theirs = ({(a.context_index, a.seeds[0]) for a in s.ask(300)} for s in (second, third))
    assert ours == theirs


def test_an_import_that_is_undone_leaves_the_result_as_it_was_and_may_come_again(first):
    before = first.result()
    imported = first.add_columns(parts(1, 50))
    assert first.result()["contexts"] != before["contexts"]
    assert first.discard(import_id=imported["id"])["runs"] == 50
    after = first.result()
    assert (after["contexts"], after["imported"]) == (before["contexts"], 0)
    assert first.status()["imports"] == [{"id": imported["id"], "size": 50, "undone": True}]
    assert first.add_columns(parts(1, 50)) == imported


def test_an_import_in_parts_is_whole_or_not_at_all(client):
    session = client.create_session(STUDY)
    session.ask(3)  # so that some pairs have a gap before what is imported
    bad = {"contexts": [0], "treatments": [0], "values": [np.inf]}
    with pytest.raises(CrsError, match="observation 120,001"):
        session.add_columns([*parts(2, 60_000), bad])
    assert session.status()["ledger_size"] == 0
    assert session.add_columns(parts(2, 60_000))["added"] == 120_000
    assert session.add_columns(reversed([*parts(2, 60_000)]))["duplicate"]
    joined = {key: np.concatenate([p[key] for p in parts(2, 60_000)]) for key in next(parts(1, 1))}
    pairs = joined["contexts"] * 2 + joined["treatments"]
    means = np.bincount(pairs, joined["values"]) / np.bincount(pairs)
    assert [pair["mean"] for pair in session.records("pairs")] == pytest.approx(means)


def test_a_part_may_be_sent_again_and_a_missing_one_is_noticed(client, service):
    session = client.create_session(STUDY)

    def send(part, more, upload_id="a"):
        run = {"contexts": [0], "treatments": [0], "values": [part]}
        request = pb.AddObservationsRequest(
            session="trial", upload_id=upload_id, part=part, more=more, **run
        )
        return service.add_observations(request).added

    assert [send(0, True), send(1, True), send(1, True), send(2, False)] == [0, 0, 0, 3]
    with pytest.raises(StaleRevisionError, match="earlier parts"):
        send(1, False, "b")
    assert [row["value"] for row in session.observations()] == [0, 1, 2]
