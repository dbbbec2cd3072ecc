"""Format 1 is read as it is, and becomes today's at its first write: whole, or not at all."""

import json
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from crs_client import CrsError
from crs_service.plugin.registry import Registry, discover
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.store.format import VERSION
from crs_service.store.writer import Writer
from tests.fixtures.as_released import CHECKPOINTS, FIXTURES, PILOT, choices
from tests.fixtures.make_checkpoints import simulate

RELEASED = json.loads((FIXTURES / "as-released/choices.json").read_text())


def version(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def opened(folder, registry=None):
    return local_client(Service(folder, registry or discover()))


@pytest.fixture
def path(tmp_path):
    return tmp_path / shutil.copy(CHECKPOINTS["eventful"], tmp_path)


def assert_goes_on_as_released(folder, name="eventful"):
    with local_client(service := Service(folder, discover())) as client:
        service.reclaim_leases(name)
        assert choices(client.session(name)) == RELEASED[name]["choices"]


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_the_papers_rules_go_on_exactly_as_they_would_have(name, tmp_path):
    path = shutil.copy(CHECKPOINTS[name], tmp_path)
    assert_goes_on_as_released(tmp_path, name)
    assert version(path) == VERSION


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_reading_gives_the_released_result_and_leaves_the_file_as_it_is(name, tmp_path):
    shutil.copy(CHECKPOINTS[name], tmp_path)
    with opened(tmp_path) as client:
        session, before = client.session(name), RELEASED[name]["result"]
        result = session.result()
        assert list(session.observations())
        assert session.result(overrides={"goal": "maximize"})["failures"] == before["failures"]
        client.create_session(session.study)  # it locks the file, and has nothing to write
    assert (tmp_path / f"{name}.sqlite").read_bytes() == CHECKPOINTS[name].read_bytes()
    for key in "replications", "imported", "failures", "state":
        assert result[key] == before[key]
    for row, old_row in zip(result["contexts"], before["contexts"], strict=True):
        assert row["best"] == old_row["best"]
        for pair, old_pair in zip(row["treatments"], old_row["treatments"], strict=True):
            assert {key: pair[key] for key in old_pair} == pytest.approx(old_pair)


def test_a_migrated_ledger_rebuilds_the_session_and_knows_its_imports(path):
    with opened(path.parent) as client:
        session = client.session("eventful")
        study, before = session.study, session.result()
        session.update(study | {"treatments": ["t1", "t0"]})
        assert session.add_observations(reversed(PILOT)) == 0
        session.update(study)
        after = session.result()
        assert (after["failures"], after["imported"]) == (before["failures"], 3)
        for row, old_row in zip(after["contexts"], before["contexts"], strict=True):
            for pair, old_pair in zip(row["treatments"], old_row["treatments"], strict=True):
                assert pair.pop("outputs") == old_pair.pop("outputs")
                assert pair == pytest.approx(old_pair)
        assert session.discard(import_id=session.status()["imports"][0]["id"])["runs"] == 3


def test_a_pair_that_is_added_after_migration_repeats_no_seed(tmp_path):
    shutil.copy(CHECKPOINTS["crs1"], tmp_path)
    with local_client(service := Service(tmp_path, discover())) as client:
        service.reclaim_leases("crs1")
        session = client.session("crs1")
        session.update(session.study | {"contexts": {"x": [5, 0, 1]}, "strategy": "equal"})
        session.run(simulate, 100)
        seeds = [row["seed"] for row in session.observations() if row["origin"] == "asked"]
    assert len(set(seeds)) == len(seeds) == 2000


def test_migration_needs_no_plugin(tmp_path):
    path = shutil.copy(CHECKPOINTS["crs2"], tmp_path)
    without_plugins = Service(tmp_path, Registry())
    without_plugins.reclaim_leases("crs2")
    without_plugins.close()
    assert version(path) == VERSION
    assert_goes_on_as_released(tmp_path, "crs2")


KILLED_AT = """
import os, pathlib, sys
from crs_service.plugin.registry import Registry
from crs_service.store.writer import Writer

writer = Writer(pathlib.Path(sys.argv[1]))
session = writer.load(Registry(), 0)
database = writer._open()
database.execute("PRAGMA cache_size = 0")  # so that half-done work reaches the disk
database.set_trace_callback(lambda sql: sql.startswith(sys.argv[2]) and os.kill(os.getpid(), 9))
writer.append(session)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
@pytest.mark.parametrize(
    ("statement", "journal", "left"),
    [("COMMIT", "wal", 1), ("COMMIT", "rollback", 1), ("INSERT INTO journal", "wal", VERSION)],
)
def test_a_kill_during_migration_loses_nothing(path, monkeypatch, statement, journal, left):
    monkeypatch.setenv("CRS_JOURNAL", journal)
    done = subprocess.run([sys.executable, "-c", KILLED_AT, path, statement])
    assert (done.returncode, version(path)) == (-signal.SIGKILL, left)
    assert_goes_on_as_released(path.parent)


def test_a_full_disk_during_migration_loses_nothing(path, monkeypatch):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    migrate = Writer._migrate

    def migrate_with_no_room(writer):
        writer._open()
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, before[1]))  # a page of SQLite's log
        try:
            migrate(writer)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)

    with monkeypatch.context() as patch, opened(path.parent) as client:
        patch.setattr(Writer, "_migrate", migrate_with_no_room)
        with pytest.raises(CrsError, match="nothing was changed") as refusal:
            client.session("eventful").ask(1)
    assert (refusal.value.status, version(path)) == ("UNAVAILABLE", 1)
    assert_goes_on_as_released(path.parent)
