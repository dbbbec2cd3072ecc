"""Where the `crs` command starts. It imports little, to be ready for Ctrl-C at once."""

import os
import signal
import sys


def main() -> None:
    # Python could otherwise neither name a file with an accent nor read one in an argument.
    needs_utf8 = sys.getfilesystemencoding() == "ascii" and not sys.flags.utf8_mode
    if _hide_r_libraries() or needs_utf8:
        options = ["-X", "utf8"] * needs_utf8
        os.execv(sys.executable, [sys.executable, *options, *sys.orig_argv[1:]])
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)
    from crs_service import cli

    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    cli.main()


def _hide_r_libraries() -> bool:
    """Take out what R has added to LD_LIBRARY_PATH, and say whether there was any.

    R puts the system's libraries first, where a Python from pyenv or conda finds the wrong
    libpython or libssl. Only a new process sees the change. An R that we start adds them again.
    """
    before = os.environ.get("LD_LIBRARY_PATH")
    if not (before and "R_SESSION_TMPDIR" in os.environ and (added := _added_by_r())):
        return False
    path = f":{before}:"
    while f":{added}:" in path:  # once for each R that has started another
        path = path.replace(f":{added}:", ":")
    os.environ["LD_LIBRARY_PATH"] = path[1:-1]
    return path[1:-1] != before


def _added_by_r() -> str:
    """R's own script tells. `subprocess` may not load while the wrong libpython is in use."""
    script = f"{os.environ.get('R_HOME')}/etc{os.environ.get('R_ARCH', '')}/ldpaths"
    if sys.platform == "win32" or not os.access(script, os.R_OK):
        return ""
    reading, writing = os.pipe()
    command = ["sh", "-c", 'unset LD_LIBRARY_PATH; . "$0"; printf %s "$LD_LIBRARY_PATH"', script]
    to_pipe = [(os.POSIX_SPAWN_DUP2, writing, 1)]
    shell = os.posix_spawn("/bin/sh", command, os.environ, file_actions=to_pipe)
    os.close(writing)
    with os.fdopen(reading, "rb") as output:
        added = os.fsdecode(output.read())
    os.waitpid(shell, 0)
    return added


def _leave(number: int, frame: object) -> None:
    os._exit(128 + number)  # nothing has begun that needs tidying


if __name__ == "__main__":
    main()
