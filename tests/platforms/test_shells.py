"""Advised commands, pasted into real shells. On Linux, .ci/wine runs those for cmd."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from crs_service import shell
from crs_service.diagnostics.repeats.wording import remedy_change
from crs_service.errors import printable
from crs_service.layout import words
from crs_service.report import streams
from tests.clients.toolchains import require
from tests.support import posix_only, run_crs, study_data

LABELS = [
    *("plain", "$50 voucher", "x$(touch made)", "a`touch made`b", "$env:PATH", "a;touch made"),
    *("-x", "-a.b", "--", "--%", "--help", "@a", "#a", "~", "*", "a,b", "{a}", "(a)", "007", "1e3"),
    *("1kb", "it's", 'a "b" c', '"&echo.>made&"', "'$(touch made)'", "’$(touch made)’", "Crohn’s"),
    *("”;touch made;“", "„a", "50% dose", "%PATH%", "!PATH!", "a^b", "R&D", "<65", "a|b", "a b\\"),
    *("a\\", "a\\b", "$\\u0041", "a\ntouch made\n", "a\tb", "a  b", " a ", "a\xa0b", "\U000e0001"),
    "研 é",
]
PATHS = ["a b/c", "R&D (new)", "it's", "\\\\host\\home$\\my studies", "a^b", "c$"]
RECORDS = "import json, sys; print(json.dumps(sys.argv[1:]))"
windows_only = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")


def in_sh(lines, folder):
    (folder / "pasted").write_text("\n".join(lines), "utf-8")
    return subprocess.check_output(["sh", "pasted"], cwd=folder)


def in_powershell(lines, folder, passing="Standard"):
    require("PowerShell", "pwsh", "-Version")
    script = "\n".join([f"$PSNativeCommandArgumentPassing = '{passing}'", *lines])
    (folder / "pasted.ps1").write_text(script, "utf-8")
    return subprocess.check_output(["pwsh", "-NoProfile", "-File", "pasted.ps1"], cwd=folder)


def in_old_powershell(lines, folder):
    return in_powershell(lines, folder, "Legacy")


def in_cmd(lines, folder):
    commands = (f'cmd /d /v:on /s /c "{line}"' for line in lines)
    return b"".join(subprocess.check_output(command, cwd=folder) for command in commands)


@pytest.fixture(
    params=[
        pytest.param(in_sh, marks=posix_only),
        pytest.param(in_powershell, marks=posix_only),
        pytest.param(in_old_powershell, marks=posix_only),
        pytest.param(in_cmd, marks=windows_only),
    ]
)
def paste(request, tmp_path, monkeypatch):
    """Gives the arguments that `crs` would get from each command."""
    monkeypatch.setattr(shell, "_IS_WINDOWS", request.param is not in_sh)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    (tmp_path / "records.py").write_text(RECORDS)

    def paste(commands):
        lines = [command.replace("crs", "python -S records.py", 1) for command in commands]
        printed = request.param(lines, tmp_path)
        assert not (tmp_path / "made").exists()
        return list(map(json.loads, printed.splitlines()))

    return paste


def advice(label, show=printable, session="my trial"):
    return re.search("`(crs [^`]*)`", show(remedy_change(session, [label], ["other"], True)))[1]


@pytest.mark.parametrize("show", [printable, words.message], ids=["error", "warning"])
def test_a_label_arrives_as_it_is(paste, show):
    seen = paste(advice(label, show) for label in LABELS)
    assert [[*start, shell.unescape(label)] for *start, label in seen] == [
        ["discard", "my trial", "--treatment", label] for label in LABELS
    ]


def test_a_narrow_encoding_does_not_let_a_label_out_of_its_quotes(paste):
    curly = [label for label in LABELS if not label.isascii()]
    seen = paste(advice(label).encode("ascii", streams._HANDLER).decode() for label in curly)
    assert list(map(len, seen)) == [4] * len(curly)


def test_a_path_arrives_as_it_is_or_is_left_to_the_user(paste):
    odd = ["100%", "$(touch made)", "a\nb"]
    seen = paste(shell.command("crs", path) for path in [*PATHS, Path("-a"), *odd])
    left = ["..."] * 3 if shell._IS_WINDOWS else [*odd[:2], "..."]
    assert seen == [[path] for path in [*PATHS, "./-a", *left]]


@posix_only
def test_the_advised_commands_do_their_work(server, client, tmp_path):
    def follow(command):
        return in_sh([f'crs() {{ "{sys.executable}" -m crs_service "$@"; }}', command], tmp_path)

    labels = ["--help", "$5`\n", "\\u0041", "A"]
    session = client.create_session({**study_data(), "treatments": labels})
    session.add_observations([{"context": {"x": 0}, "treatment": t, "value": 1} for t in labels])
    for label in labels[:3]:
        follow(f"{advice(label, session='trial')} --server {server.address}")
    assert [run["treatment"] for run in session.observations()] == ["A"]

    command = run_crs("init", "./-it's $5", cwd=tmp_path).stdout.splitlines()[-1]
    assert b"Created" in follow(command.replace("crs run", "crs create"))
