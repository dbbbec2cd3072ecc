"""However full its disk is, a session can be read, and backed up to another disk."""

import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from crs_client import CrsError
from crs_service.errors import UnavailableError
from crs_service.plugin.registry import discover
from crs_service.service.local import local_client
from crs_service.service.service import Service
from crs_service.store import files
from crs_service.store.reader import Reader
from tests.fixtures.as_released import CHECKPOINTS
from tests.store import small_disks
from tests.support import study_data

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the small disks are Linux's")

# Free blocks. A journal takes 2 or more, the log's index 8, and a write to the log 2 or more.
LEVELS = [None, *range(15)]
REGISTRY = discover()


def opened(folder):
    return local_client(Service(folder, REGISTRY))


def work_on(session):
    session.tell_many([(a, [seed / 7 for seed in a.seeds]) for a in session.ask(100)])


def view(client):
    """What `crs sessions`, `crs result` and `crs export` show."""
    (status,) = client.sessions()
    session = client.session(status["name"])
    return status["replications"], session.result()["contexts"], list(session.observations())


def stored(folder):
    with opened(folder) as client:
        return view(client)


def assert_read_and_backed_up(state, elsewhere, expected):
    (path,) = files.checkpoints(state)
    Reader(path).back_up(elsewhere / path.name)
    assert stored(state) == expected
    assert [file.name for file in elsewhere.iterdir()] == [path.name]
    assert stored(elsewhere) == expected
    shutil.rmtree(elsewhere)


def put_on(disk, folder):
    disk.empty()
    shutil.rmtree(disk.path / "state", ignore_errors=True)
    return shutil.copytree(folder, disk.path / "state")


@pytest.fixture(params=[small_disks.mounted, small_disks.simulated])
def disk(request, tmp_path):
    (tmp_path / "disk").mkdir()
    with request.param(tmp_path / "disk") as disk:
        yield disk


def closed(folder):
    with opened(folder) as client:
        work_on(client.create_session(study_data(budget=10_000, strategy="equal")))
        return view(client)


def killed(folder):
    """A kill leaves the files as they are between two calls."""
    closed(live := folder.with_name("live"))
    with opened(live) as client:
        for _ in range(3):
            work_on(client.session("trial"))
        shutil.copytree(live, folder)
        return view(client)


def killed_and_copied_without_the_index(folder):
    expected = killed(folder)
    (folder / "trial.sqlite-shm").unlink()
    return expected


def killed_and_read(folder):
    """The reader clears the log, and the file stays in WAL mode."""
    expected = killed(folder)
    stored(folder)
    return expected


def killed_within_a_write_to_a_rollback_journal(folder):
    expected = closed(live := folder.with_name("live"))
    with closing(files.connect(live / "trial.sqlite")) as database:
        database.executescript(
            "PRAGMA cache_size = 0; BEGIN; DELETE FROM entries;"
            "UPDATE snapshot SET data = zeroblob(50000)"
        )
        shutil.copytree(live, folder)
    assert (folder / "trial.sqlite").stat().st_size > (live / "trial.sqlite").stat().st_size
    return expected


def of_format_1_in_wal_mode(folder):
    folder.mkdir()
    path = shutil.copyfile(CHECKPOINTS["eventful"], folder / "eventful.sqlite")
    expected = stored(folder)
    with closing(files.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")
    return expected


@pytest.mark.parametrize(
    "history",
    [
        closed,
        killed,
        killed_and_copied_without_the_index,
        killed_and_read,
        killed_within_a_write_to_a_rollback_journal,
        of_format_1_in_wal_mode,
    ],
)
def test_a_session_whose_disk_filled_later(disk, tmp_path, history):
    expected = history(tmp_path / "before")
    for level in LEVELS:
        state = put_on(disk, tmp_path / "before")
        disk.leave(level)
        assert_read_and_backed_up(state, tmp_path / "safe", expected)


@pytest.mark.parametrize("journal", ["wal", "rollback"])
def test_a_session_whose_writer_ran_out_of_room(disk, tmp_path, monkeypatch, journal):
    monkeypatch.setenv("CRS_JOURNAL", journal)
    closed(tmp_path / "before")
    for level in LEVELS:
        state, told = put_on(disk, tmp_path / "before"), 100
        disk.leave(level)
        with opened(state) as writer:
            with pytest.raises(CrsError, match="nothing was changed"):
                for _ in range(90):
                    work_on(writer.session("trial"))
                    told += 100
            expected = stored(state)
            assert expected[0] == len(expected[2]) == told
            assert_read_and_backed_up(state, tmp_path / "safe", expected)
            assert view(writer) == expected
        disk.leave(0)
        assert_read_and_backed_up(state, tmp_path / "safe", expected)
        disk.empty()
        with opened(state) as writer:
            work_on(writer.session("trial"))
            assert writer.sessions()[0]["replications"] == told + 100
        assert [file.name for file in state.iterdir()] == ["trial.sqlite"]


@pytest.mark.parametrize("history", [closed, killed])
def test_a_backup_to_a_full_disk_is_whole_or_leaves_nothing(disk, tmp_path, history):
    expected = history(tmp_path / "state")
    reader, target = Reader(tmp_path / "state/trial.sqlite"), disk.path / "new/safe/trial.sqlite"
    reader.back_up(tmp_path / "copy.sqlite")
    needed = (tmp_path / "copy.sqlite").stat().st_size // small_disks.BLOCK
    message = f"to {re.escape(str(target))}.*(or disk is full|No space left).*another"
    for level in None, *range(needed):
        disk.leave(level)
        with pytest.raises(UnavailableError, match=message):
            reader.back_up(target)
        assert not (disk.path / "new").exists()
    disk.leave(needed)
    reader.back_up(target)
    assert stored(target.parent) == expected
    assert list(target.parent.iterdir()) == [target]


WRITE = """
import sqlite3, sys
sqlite3.connect(sys.argv[1], timeout=0).executescript("DELETE FROM entries; PRAGMA wal_checkpoint")
"""


@pytest.mark.parametrize("level", [None, 0])
def test_a_writer_waits_for_a_reader_that_found_no_room(disk, tmp_path, level):
    killed_and_read(tmp_path / "before")
    path = put_on(disk, tmp_path / "before") / "trial.sqlite"
    write = [sys.executable, "-c", WRITE, path]
    disk.leave(level)
    with files.reading(path):
        disk.empty()
        assert b"database is locked" in subprocess.run(write, capture_output=True).stderr
    subprocess.run(write, check=True)


def test_a_file_is_never_read_without_a_log_that_cannot_be_opened(tmp_path):
    killed(tmp_path / "state")
    log = tmp_path / "state/trial.sqlite-wal"
    log.symlink_to(log.rename(tmp_path / "moved"))  # SQLite follows no link to a log.
    with pytest.raises(UnavailableError, match="unable to open"):
        Reader(tmp_path / "state/trial.sqlite").verify()


def test_readers_that_find_no_room_take_turns(disk, tmp_path):
    expected = killed_and_read(tmp_path / "before")
    state = put_on(disk, tmp_path / "before")
    disk.leave(0)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(stored, [state] * 12)) == [expected] * 12
