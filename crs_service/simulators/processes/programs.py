"""From the words of a command to what the system starts, alike on every system."""

import atexit
import contextlib
import ctypes
import functools
import os
import re
import shlex
import string
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from crs_service.errors import InputError

_IS_WINDOWS = sys.platform == "win32"
_BATCH_FILE = re.compile(r"\.(bat|cmd)[. ]*$", re.IGNORECASE)
_PLAIN_FOR_CMD = re.compile(r"[\w./\\:+-]+")
# cmd.exe acts on these even between quotes.
_LIVE_FOR_CMD = re.compile(r'["%!\r\n]')
# Flags of DefineDosDevice: tell no windows of the drive, and remove only our own definition of it.
_QUIETLY, _REMOVE_OURS = 0x8, 0x2 | 0x4


def is_file(path: Path) -> bool:
    """Unlike `Path.is_file`, this takes any word of a command, however long or odd."""
    return os.path.isfile(path)  # noqa: PTH113


def split_words(command: str, folder: Path) -> list[str]:
    """As a shell would, but that on Windows a backslash belongs to a path and escapes nothing.

    The path of an existing file is one word, whatever spaces it holds.
    """
    if is_file(folder / command):
        return [command]
    words = shlex.shlex(command, posix=True)
    words.whitespace_split, words.commenters = True, ""
    if _IS_WINDOWS:
        words.escape = ""
    try:
        return list(words)
    except ValueError as error:
        raise InputError(f"cannot read the command {command!r}: {error}") from None


def find_program(name: str, folder: Path) -> str | None:
    """The full path of the program that the user's own shell would start from `folder`.

    Windows itself would search from our folder, and beside the base Python before the PATH.
    Links are not followed, since a virtual environment's Python is one.
    """
    is_path = Path(name).name != name
    places = [folder] if is_path or _IS_WINDOWS else []
    if not is_path:
        places += [folder / entry for entry in os.get_exec_path()]
    for place in places:
        for ending in _endings(name):
            path = place / (name + ending)
            if is_file(path) and (is_path or _is_startable(path)):
                return str(path.absolute())
    if name in ("python", "python3"):
        return sys.executable
    if name in ("Rscript", "Rscript.exe"):
        found = (find_program("bin/Rscript", home) for home in _homes_of_r())
        return next(filter(None, found), None)
    return None


def _endings(name: str) -> list[str]:
    startable = [".com", ".exe", ".bat", ".cmd"]
    return startable if _IS_WINDOWS and Path(name).suffix.lower() not in startable else [""]


def _is_startable(path: Path) -> bool:
    # Windows comes with a `python` that only offers to install one.
    is_advert = path.parent.name == "WindowsApps" and path.stem in ("python", "python3")
    return os.access(path, os.X_OK) and not is_advert


def _homes_of_r() -> Iterator[Path]:
    """R's installers for Windows and macOS may leave it off the PATH."""
    if home := os.environ.get("R_HOME"):
        yield Path(home)
    if sys.platform == "win32":
        import winreg

        for root in (winreg.HKEY_CURRENT_USER, winreg.HKEY_LOCAL_MACHINE):
            with contextlib.suppress(OSError), winreg.OpenKey(root, r"SOFTWARE\R-core\R") as key:
                yield Path(winreg.QueryValueEx(key, "InstallPath")[0])
    yield Path("/Library/Frameworks/R.framework/Resources")


def command_line(words: Sequence[str]) -> str | list[str]:
    """What to give `subprocess`, so that each word arrives as one argument and as mere text.

    Windows hands a batch file to cmd.exe, which reads its arguments as commands unless they are
    quoted in its own way. Raises InputError for a word that no quoting makes safe there.
    """
    if not (_IS_WINDOWS and _BATCH_FILE.search(words[0])):
        return list(words)
    for word in words:
        if live := _LIVE_FOR_CMD.search(word):
            raise InputError(
                f"{word[:120]!r} cannot be passed to a batch file, since cmd.exe would act on its "
                f"{live[0]!r}: rename it, or start the program without {Path(words[0]).name}"
            )
    quoted = " ".join(map(_for_batch_file, words))
    shell = Path(os.environ.get("SYSTEMROOT", r"C:\Windows"), "System32", "cmd.exe")
    return f'"{shell}" /d /v:off /s /c "{quoted}"'


def _for_batch_file(word: str) -> str:
    if _PLAIN_FOR_CMD.fullmatch(word):
        return word
    # The program that the batch file starts would take a last backslash to escape the quote.
    return re.sub(r'(\\+)"$', r'\1\1"', f'"{word}"')


def working_folder(words: Sequence[str], folder: Path) -> Path:
    r"""The name under which the command can work in `folder`.

    cmd.exe refuses one such as \\host\share, and would run a batch file in the Windows folder.
    """
    if not (_IS_WINDOWS and _BATCH_FILE.search(words[0])):
        return folder
    folder = Path(folder).absolute()
    if not folder.drive.startswith("\\\\"):
        return folder
    return Path(_drive_for(folder.drive), "\\", *folder.parts[1:])


@functools.cache
def _drive_for(share: str) -> str:
    """A drive letter for the share until this process ends, as `subst` would give it.

    cmd.exe's own `pushd` takes a letter for each process, and a killed one never gives it back.
    """
    if sys.platform == "win32":
        system, target = ctypes.windll.kernel32, ctypes.create_unicode_buffer(32_768)
        ours, free = [], []
        for drive in (f"{letter}:" for letter in reversed(string.ascii_uppercase[3:])):
            if not system.QueryDosDeviceW(drive, target, len(target)):
                free.append(drive)
            elif target.value == rf"\??\UNC{share[1:]}":
                ours.append(drive)  # another run has it, or was killed, and definitions stack
        for drive in ours + free:
            if system.DefineDosDeviceW(_QUIETLY, drive, share):
                atexit.register(system.DefineDosDeviceW, _QUIETLY | _REMOVE_OURS, drive, share)
                return drive
    raise InputError(
        f"a batch file cannot work in {share} without a drive letter, and none is free: "
        "disconnect a drive, or copy the study to a local folder"
    )
