import contextlib
import shutil
import sqlite3
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from crs_client import CrsError
from crs_client.proto import service_pb2 as pb
from crs_service import errors
from crs_service.plugin.registry import discover
from crs_service.service import folder, host
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.store import files
from crs_service.store.reader import Reader
from tests.service.test_promises import outputs, simulate
from tests.support import study_data


def open_folder(path):
    return local_client(Service(path, discover()))


def work_on(session, rounds, batch=7):
    for _ in range(rounds):
        session.tell_many([(a, outputs(a)) for a in session.ask(batch)])


def names_in(path):
    return sorted(entry.name for entry in path.iterdir())


@pytest.fixture
def checkpoint(tmp_path):
    """A cleanly closed session of 2,000 observations, beside a second one."""
    with open_folder(tmp_path) as client:
        work_on(client.create_session(study_data(budget=5000, strategy="equal")), 20, 100)
        client.create_session(study_data(name="other", budget=50))
    return tmp_path / "trial.sqlite"


def test_after_a_clean_stop_and_after_reading_one_file_is_all_there_is(checkpoint):
    with open_folder(checkpoint.parent) as client:
        assert client.session("trial").result()["replications"] == 2000
    assert names_in(checkpoint.parent) == ["other.sqlite", "trial.sqlite"]


def test_a_reader_follows_a_writer_and_a_second_writer_is_refused(tmp_path):
    with open_folder(tmp_path) as writer, open_folder(tmp_path) as reader:
        session = writer.create_session(study_data())
        for rounds in (1, 2):
            work_on(session, 1)
            assert reader.sessions()[0]["replications"] == 7 * rounds
            assert reader.session("trial").result() == session.result()
        for attempt in (reader.session("trial").ask, lambda: reader.delete_session("trial")):
            with pytest.raises(CrsError, match="being written by another process"):
                attempt()
        work_on(session, 1)


def test_a_killed_writer_leaves_no_lock(checkpoint):
    hold = (
        "import sys, pathlib; from crs_service.store.lock import WriterLock;"
        "lock = WriterLock(pathlib.Path(sys.argv[1])); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        subprocess.Popen([sys.executable, "-c", hold, checkpoint], **pipes) as holder,
        open_folder(checkpoint.parent) as client,
    ):
        holder.stdout.readline()
        with pytest.raises(CrsError, match="another process"):
            client.session("trial").ask(1)
        holder.kill()
        holder.wait()
        assert client.session("trial").ask(1)


def test_a_repeat_is_recognised_long_after_its_observations_left_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(host, "SNAPSHOT_AFTER_SECONDS", 0)
    monkeypatch.setattr(host, "_UPKEEP_RATIO", 0)
    with open_folder(tmp_path) as client:
        session = client.create_session(study_data())
        first = [(a, outputs(a)) for a in session.ask(30)]
        session.tell_many(first)
        work_on(session, 10)
        assert set(session.tell_many(first)) == {"duplicate"}
        with pytest.raises(CrsError, match="other values"):
            session.tell(first[0][0], [*first[0][1], 0.0])
        assert len(list(session.observations())) == 100


def test_an_observation_told_in_batches_takes_at_most_32_bytes(tmp_path):
    with open_folder(tmp_path) as client:
        session = client.create_session(study_data(240, 6, budget=200_000, strategy="equal"))
        work = session.ask(1000)
        while work:
            work = session.tell_and_ask([(a, [s / 7 for s in a.seeds]) for a in work], 1000)
    assert (tmp_path / "trial.sqlite").stat().st_size <= 32 * 200_000


def assert_reported_and_left_alone(checkpoint, message):
    before = checkpoint.read_bytes()
    with open_folder(checkpoint.parent) as client:
        for attempt in (
            lambda: client.session("trial"),
            lambda: client.create_session(study_data()),
        ):
            with pytest.raises(CrsError, match=message):
                attempt()
        other, trial = client.sessions()
        assert (trial["state"], other["state"]) == ("unavailable", "running")
        assert client.session("other").run(simulate, 50)["state"] == "finished"
    assert checkpoint.read_bytes() == before


@pytest.mark.parametrize("kept", [0, 0.001, 0.3, 0.9, 0.999])
def test_a_truncated_checkpoint_is_reported_and_never_overwritten(checkpoint, kept):
    data = checkpoint.read_bytes()
    checkpoint.write_bytes(data[: int(len(data) * kept)])
    assert_reported_and_left_alone(checkpoint, r"trial\.sqlite is damaged")


def test_a_newer_format_is_reported_and_never_overwritten(checkpoint):
    with contextlib.closing(sqlite3.connect(checkpoint)) as database:
        database.execute("PRAGMA user_version = 99")
    assert_reported_and_left_alone(checkpoint, "has format 99.*upgrade")


def test_another_programs_database_is_never_overwritten(checkpoint):
    checkpoint.unlink()
    with contextlib.closing(sqlite3.connect(checkpoint)) as database:
        database.execute("CREATE TABLE accounts (owner)")
    assert_reported_and_left_alone(checkpoint, "does not begin as a checkpoint does")


def test_no_changed_byte_goes_unnoticed_and_alters_the_data(checkpoint):
    def read_all():
        with open_folder(checkpoint.parent) as client:
            session = client.session("trial")
            return session.status(), list(session.observations())

    sound, expected, noticed = checkpoint.read_bytes(), read_all(), 0
    rng = np.random.default_rng(0)
    starts_of_pages = [page + at for page in range(0, 6 * 4096, 4096) for at in range(0, 20, 2)]
    for position in [*rng.integers(len(sound), size=100), *starts_of_pages]:
        damaged = bytearray(sound)
        damaged[position] ^= 1 << rng.integers(8)
        checkpoint.write_bytes(damaged)
        try:
            assert read_all() == expected
        except CrsError as error:
            assert "damaged" in str(error)
            noticed += 1
    assert noticed > 40


def test_a_gap_in_the_journal_is_damage(tmp_path):
    with open_folder(tmp_path / "live") as client:
        work_on(client.create_session(study_data(strategy="equal")), 1)
        work_on(client.session("trial"), 3, 1)
        shutil.copytree(tmp_path / "live", tmp_path / "copy")
    with contextlib.closing(sqlite3.connect(tmp_path / "copy/trial.sqlite")) as database, database:
        database.execute("DELETE FROM journal WHERE step = (SELECT max(step) - 1 FROM journal)")
    with pytest.raises(CrsError, match="journal is missing"):
        open_folder(tmp_path / "copy").session("trial")


def test_a_backup_of_a_live_session_resumes_as_the_original_does(tmp_path):
    with open_folder(tmp_path / "live") as live:
        session = live.create_session(study_data(budget=200))
        work_on(session, 10)
        reader, target = Reader(tmp_path / "live/trial.sqlite"), tmp_path / "safe/trial.sqlite"
        reader.back_up(target)
        with pytest.raises(errors.CrsError, match="overwrites nothing"):
            reader.back_up(target)
        assert names_in(target.parent) == ["trial.sqlite"]
        with open_folder(target.parent) as restored:
            assert restored.session("trial").run(simulate, 7) == session.run(simulate, 7)


def test_a_backup_does_not_pass_damage_on(checkpoint, tmp_path):
    with contextlib.closing(sqlite3.connect(checkpoint)) as database, database:
        database.execute("UPDATE entries SET data = substr(data, 2) WHERE position = 0")
    with pytest.raises(errors.DamagedError, match=r"trial\.sqlite is damaged"):
        Reader(checkpoint).back_up(tmp_path / "safe/copy.sqlite")
    assert not (tmp_path / "safe").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has drives, and no table of mounts")
@pytest.mark.parametrize(("kind", "log"), [("ext4", "-wal"), ("nfs4", "-journal")])
def test_a_network_file_system_gets_a_rollback_journal(tmp_path, monkeypatch, kind, log):
    mounts = [("/", "ext4"), (str(tmp_path), "autofs"), (str(tmp_path), kind), ("/else", "nfs")]
    partitions = [SimpleNamespace(mountpoint=at, fstype=kind, opts="rw") for at, kind in mounts]
    monkeypatch.setattr(files.psutil, "disk_partitions", lambda all: partitions)
    with open_folder(tmp_path) as writer, open_folder(tmp_path) as reader:
        work_on(writer.create_session(study_data()), 2)
        assert f"trial.sqlite{log}" in names_in(tmp_path)
        assert reader.sessions()[0]["replications"] == 14
    assert names_in(tmp_path) == ["trial.sqlite"]


def test_idle_sessions_are_closed_to_make_room(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_OPEN_SESSIONS", 2)
    with open_folder(tmp_path) as client:
        sessions = [client.create_session(study_data(name=f"s{n}")) for n in range(5)]
        for session in sessions * 2:
            work_on(session, 1)
        assert len(list(tmp_path.glob("*-lock"))) == 2
        assert [status["replications"] for status in client.sessions()] == [14] * 5


def test_abandoned_leases_keep_no_session_open(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_OPEN_SESSIONS", 2)
    service = Service(tmp_path, discover(), lease_seconds=1e-9)
    with local_client(service) as client:
        for number in range(5):
            client.create_session(study_data(name=f"s{number}"))
            service.ask(pb.AskRequest(session=f"s{number}"))
        assert len(list(tmp_path.glob("*-lock"))) == 2
