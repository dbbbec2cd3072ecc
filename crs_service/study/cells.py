"""What the text of one cell can mean."""

import re
import unicodedata

MISSING = frozenset(["", "NA", "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"])
"""R's missing value, and what a spreadsheet shows for a formula that failed."""
TRUTH = {"true": True, "false": False}


def _number_pattern(mark: str, other: str) -> re.Pattern[str]:
    # A leading zero makes a label: 007 is no number.
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other}'’ \xa0\u202f])\d{{3}}(?:(?P=gap)\d{{3}})*"
    return re.compile(
        rf"[-+−]?(?=[{mark}]?\d)(?:0|[1-9]\d*|{grouped})?"
        rf"(?P<fraction>(?:[{mark}]\d*)?(?:[eE][-+−]?\d+|[dD][-+]\d+)?)",
        re.ASCII,
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = str.maketrans("−,dD", "-.ee")


def number(cell: str, mark: str) -> int | float | None:
    """The number in a cell, if it is one where `mark` is the decimal mark."""
    if len(cell) > 400 or not (found := _NUMBERS[mark].fullmatch(cell)):
        return None
    plain = (cell.replace(found["gap"], "") if found["gap"] else cell).translate(_TO_PYTHON)
    return float(plain) if found["fraction"] else int(plain)


def is_numeric(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def unguard(cell: str) -> str:
    """Take off the apostrophe that keeps a spreadsheet from running a label as a formula."""
    return cell[1:] if re.match(r"'+\s*[=+@-]", cell) else cell


def fold(label: str) -> str:
    """A label without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def loose(name: str) -> str:
    """A column's name, folded and with one kind of gap: R writes `pack.years`."""
    return fold(re.sub("[_.-]", " ", name))
