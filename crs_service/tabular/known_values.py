"""Finds which of a variable's known values a cell spells."""

import math
from collections import defaultdict
from collections.abc import Iterable

from crs_service.tabular import cells
from crs_service.tabular.scalars import Scalar, is_number, spell, value_key


class KnownValues:
    """Distinct values, in order. A cell may spell one in any letter case, or by its number."""

    def __init__(self, levels: Iterable[Scalar]) -> None:
        self.values = [level for _, level in dict.fromkeys(map(value_key, levels))]
        self.spellings: dict[str, list[int]] = defaultdict(list)
        self._folded: dict[str, list[int]] = defaultdict(list)
        self._numbers: dict[Scalar, list[int]] = {}
        # Spreadsheets and R write 15 digits, which may not give the same float back.
        self._rounded: dict[str, list[int]] = defaultdict(list)
        for code, level in enumerate(self.values):
            self.spellings[spell(level).strip()].append(code)
            if is_number(level):
                self._numbers[level] = [code]
                self._rounded[f"{level:.14g}"].append(code)
            else:
                self._folded[cells.fold(spell(level))].append(code)
        self.has_numbers = bool(self._numbers)

    def find(self, cell: str, number: float = math.nan) -> list[int]:
        """The positions of the values that fit `cell` best. `number` is what it reads as."""
        bare = cells.unguard(cell).strip()
        labels = [code for code in self.spellings.get(bare, ()) if not is_number(self.values[code])]
        folded = cells.fold(bare)
        return (
            (self._numbers.get(number, []) + labels)
            or self._rounded.get(f"{number:.14g}" if abs(number) < 1e308 else "")
            or self.spellings.get(cell)
            or self._folded.get(folded)
            or self._folded.get(spell(cells.TRUTH[folded]) if folded in cells.TRUTH else folded, [])
        )
