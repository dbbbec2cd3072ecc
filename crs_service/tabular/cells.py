"""What the text of one cell can mean, where it is no number."""

import re
import unicodedata
from collections.abc import Collection, Iterable

ABSENT = frozenset(["", "NA", "<NA>"])
"""No value, as a spreadsheet and R write it."""
MISSING = ABSENT | {
    *("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#SPILL!", "#CALC!"),
    *("#NV", "#WERT!", "#BEZUG!", "#ZAHL!", "#VALEUR!", "#NOMBRE!", "#NOM?", "#N/D", "#¡VALOR!"),
    *("#" * width for width in range(3, 30)),  # a column too narrow for its number
}
"""Also what a spreadsheet shows for a formula that failed."""
TRUTH = {
    **dict.fromkeys(("true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), True),
    **dict.fromkeys(("false", "falsch", "faux", "falso", "onwaar"), False),
}
"""A spreadsheet writes these in its own language."""
DITTO = frozenset(
    [*'"〃″”“„仝', "''", '-"-', "-〃-", "同上", "ditto", "do.", "idem", "as above", "same as above"]
)

# Apostrophes count too, so that `unguard` gives every label back as it was.
_FORMULA_START = re.compile(r"'*\s*[=+@-]")


def guard(label: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{label}" if _FORMULA_START.match(label) else label


def unguard(cell: str) -> str:
    """Take off that apostrophe, or the formula `="007"` that keeps a label from being a number."""
    if cell.startswith("'") and _FORMULA_START.match(cell):
        return cell[1:]
    return cell[2:-1] if re.fullmatch(r'="[^"]+"', cell) else cell


def is_formula(cell: str) -> bool:
    """Whether it is a formula that refers to a cell or calls a function."""
    return bool(re.match(r"=.*?(\b\$?[A-Z]{1,2}\$?\d+\b|[A-Z]\()", cell))


def fold(label: str) -> str:
    """A label without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def loose(name: str) -> str:
    """A column's name, folded and with one kind of gap: R writes `pack.years`."""
    return fold(re.sub("[_.-]", " ", name))


def words_of(name: str) -> str:
    """A name's words alone: `[run number]` and `RunNumber` both give `run number`."""
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))))


def count_expected(cells: Iterable[str], expected: Collection[str]) -> int:
    return len({loose(unguard(cell)) for cell in cells} & set(map(loose, expected)))
