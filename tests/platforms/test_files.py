"""File systems and limits that differ from a developer's laptop."""

import errno
import os
import stat
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from crs_client import CrsError
from crs_service.readers.study_files import load_study_file
from crs_service.service.local import local_client
from crs_service.store import files
from crs_service.transports.access import read_token
from tests.support import posix_only, study_data


def python(script, folder, **variables):
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@posix_only
def test_a_checkpoint_opens_on_a_network_share(tmp_path, monkeypatch):
    """A mapped drive resolves to //server/share. To Linux, that is a path like any other."""
    monkeypatch.setattr(Path, "resolve", lambda path: Path(f"/{path}"))
    with closing(files.connect(tmp_path / "s.sqlite", "rwc")) as database:
        database.execute("CREATE TABLE runs (value)")
    assert (tmp_path / "s.sqlite").stat().st_size


def test_a_folders_name_is_not_read_as_part_of_a_uri(tmp_path):
    (folder := tmp_path / "100%41 #é & mode=ro").mkdir()
    with closing(files.connect(folder / "s.sqlite", "rwc")) as database:
        database.execute("CREATE TABLE runs (value)")
    assert (folder / "s.sqlite").stat().st_size


def refuse_to_sync_folders(monkeypatch, number):
    def fsync(descriptor, real=os.fsync):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(number, os.strerror(number))
        real(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)


@posix_only
def test_a_folder_that_cannot_be_synced_holds_sessions_and_a_failing_disk_does_not(
    service, monkeypatch
):
    with local_client(service) as client:
        refuse_to_sync_folders(monkeypatch, errno.EINVAL)
        assert client.create_session(study_data()).ask(1)
        assert client.delete_session("trial")
        refuse_to_sync_folders(monkeypatch, errno.EIO)
        with pytest.raises(CrsError, match="Input/output error"):
            client.create_session(study_data())


@posix_only
def test_a_low_limit_on_open_files_is_raised_for_the_workers(tmp_path):
    script = """if True:
        import resource
        from crs_service.simulators.processes.children import Children
        resource.setrlimit(resource.RLIMIT_NOFILE, (32, 1024))
        children = Children(".", False)
        print(len([children.start(["cat"], None, {}) for _ in range(16)]))
        children.close()
    """
    assert python(script, tmp_path) == "16\n"


@posix_only
def test_a_cache_that_cannot_be_written_neither_stops_code_nor_revives_its_old_version(tmp_path):
    script = """if True:
        import importlib, pathlib, resource
        for step in (1, 22, 22):
            source = f"import crs_service.arrays as a; add = a.compiled(lambda x: x + {step})"
            if step == 1 or pathlib.Path("rule.py").read_text() != source:
                pathlib.Path("rule.py").write_text(source)
            print(importlib.reload(importlib.import_module("rule")).add(0))
            assert list(pathlib.Path("cache").rglob("*.nbc"))
            # Room for the cache's index, and not for the code.
            resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))
    """
    assert python(script, tmp_path, NUMBA_CACHE_DIR="cache").split() == ["1", "22", "22"]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_study_file_may_come_from_notepad(tmp_path, encoding):
    text = (
        'name = "étude"\r\ngoal = "maximize"\r\nbudget = 100\r\n'
        'treatments = ["placébo", "5 µg – £20"]\r\n[contexts]\r\n"âge" = [45]\r\n'
    )
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    study = load_study_file(tmp_path / "s.toml").study
    assert [study.name, *study.contexts.names] == ["étude", "âge"]
    assert [treatment.name for treatment in study.treatments] == ["placébo", "5 µg – £20"]


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_token_file_may_come_from_powershell(tmp_path, encoding):
    (tmp_path / "token").write_bytes("a-word\r\n".encode(encoding))
    assert read_token(tmp_path / "token").matches(b"a-word")
