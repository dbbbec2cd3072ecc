"""Spells a command that the user is to paste, so that no word of it changes or is run.

On POSIX it is for shells like sh. On Windows we cannot tell cmd from PowerShell, and the quoting
of either can run a word in the other, so only what both read alike is ever printed.
"""

import re
import sys
from pathlib import PurePath

_IS_WINDOWS = sys.platform == "win32"
_UNSPELLABLE = "..."

# PowerShell splits a bare word such as -a.b.
_BARE = r"--[a-z][a-z-]*|(?!-)[\w./:+-]+"
_BARE_ON_WINDOWS = r"--[a-z][a-z-]*|(?!-)[\w./:+\\-]+"
# What a shell acts on between double quotes. A narrow encoding prints curly quotes as plain ones.
_LIVE = r'["“”$`!\\]'
_LIVE_ON_WINDOWS = r'["“”„`!%]|\$(?!\\|\Z)|\\\Z'

# Messages put commands between backticks, and run spaces together.
_LOST = r"`|(?<= ) "
# Where `crs` is a batch file, as under pyenv, PowerShell hands it & and the like without quotes.
_LOST_ON_WINDOWS = rf"{_LOST}|{_LIVE_ON_WINDOWS}|[$&|<>^]"
_ESCAPE = re.compile(r"\\(x[0-9a-f]{2}|u[0-9a-f]{4}|U00(?:0[0-9a-f]|10)[0-9a-f]{4})")


def command(*words: str | PurePath) -> str:
    """A word that has no safe spelling is left for the user to type: see `escape` for labels."""
    return " ".join(_quote(_as_argument(word)) for word in words)


def escape(label: str) -> str:
    r"""Write what no quotes would carry as `\u0024`, for an option that calls `unescape`."""
    lost = _LOST_ON_WINDOWS if _IS_WINDOWS else _LOST
    if label.isprintable() and not re.search(lost, label) and unescape(label) == label:
        return label
    places = {found.start() for found in re.finditer(rf"{lost}|\\", label)}
    return "".join(
        _escaped(ord(character)) if place in places or not character.isprintable() else character
        for place, character in enumerate(label)
    )


def unescape(label: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1][1:], 16)), label)


def _escaped(code: int) -> str:
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"


def _as_argument(word: str | PurePath) -> str:
    is_like_an_option = isinstance(word, PurePath) and str(word).startswith("-")
    return f"./{word}" if is_like_an_option else str(word)


def _quote(word: str) -> str:
    if not word.isprintable():
        return _UNSPELLABLE
    if re.fullmatch(_BARE_ON_WINDOWS if _IS_WINDOWS else _BARE, word):
        return word
    if not re.search(_LIVE_ON_WINDOWS if _IS_WINDOWS else _LIVE, word):
        return f'"{word}"'
    if _IS_WINDOWS:
        return _UNSPELLABLE
    return "'" + re.sub("['‘’]", "'\"\\g<0>\"'", word) + "'"
