"""What a simulator gives for one seed, and how that goes on the wire."""

import difflib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from crs_client.answer_tables import REPEATED, AnswerTable, by_name

_LARGEST_OUTPUT = 1e90  # the server refuses more, along with NaN


class Shape(NamedTuple):
    """The form of one replication's answer. By default it is one number."""

    outputs: Sequence[str] = ()
    """The study's `outputs`."""
    treatments_at_once: Sequence[str] = ()
    """The study's treatments, if one call gives them all."""

    @property
    def width(self) -> int:
        """How many values one replication has."""
        return (len(self.outputs) or 1) * (len(self.treatments_at_once) or 1)

    def flatten(self, answer: Any, excluded: Collection[str] = ()) -> list[float]:
        """The answer's values, by treatment and then output.

        Names that the study does not know are passed over. An `excluded` treatment needs no answer,
        and its values are NaN. Raises ValueError, with advice, for an answer of another form or a
        value that is not finite.
        """
        if not self.treatments_at_once:
            return self._of_treatment(answer, "")
        wanted = [name for name in self.treatments_at_once if name not in excluded]
        if table := AnswerTable.of(answer):
            answer = table.split(wanted, self.outputs)
        elif (named := _named(answer)) and named.keys().isdisjoint(wanted):
            answer = _transposed(named, wanted) or answer
        named = _require(answer, wanted, "treatment", "")
        absent = [math.nan] * (len(self.outputs) or 1)
        return [
            value
            for name in self.treatments_at_once
            for value in (
                absent
                if name in excluded
                else self._of_treatment(named[name], f" for treatment {name!r}")
            )
        ]

    def _of_treatment(self, answer: Any, where: str) -> list[float]:
        if (table := AnswerTable.of(answer)) and (self.outputs or len(table.columns) != 1):
            answer = table.split(self.outputs) if self.outputs else dict(table.columns)
        elif table:
            answer = table.columns[0][1]
        if self.outputs and (len(self.outputs) > 1 or _named(answer) is not None):
            named = _require(answer, self.outputs, "output", where)
            return [_number(named[name], f" as {name!r}{where}") for name in self.outputs]
        if (given := _named(answer)) is not None:
            raise ValueError(
                f"the simulator returned the named values {_listed(given)}{where}, and the study "
                "expects one number: list them as `outputs` in the study, with an `objective` "
                "(or set `all_treatments_at_once`, if they are its treatments)"
            )
        return [_number(answer, where)]


def _named(answer: Any) -> Mapping[str, Any] | None:
    """A dict, a named tuple or a pandas object, by name."""
    if hasattr(answer, "_asdict"):
        answer = answer._asdict()
    return by_name(answer.items()) if hasattr(answer, "items") else None


def _transposed(named: Mapping[str, Any], treatments: Sequence[str]) -> Mapping[str, Any]:
    """By treatment, from values by output and then treatment, as a data frame's columns are."""
    columns = {name: column for name, part in named.items() if (column := _named(part))}
    repeated = (name for name, part in named.items() if _is_repeated(part))
    columns |= dict.fromkeys(repeated, dict.fromkeys(treatments, REPEATED))
    rows = {
        treatment: {
            name: column[treatment] for name, column in columns.items() if treatment in column
        }
        for treatment in treatments
    }
    return {treatment: row for treatment, row in rows.items() if row}


def _require(answer: Any, names: Sequence[str], kind: str, where: str) -> Mapping[str, Any]:
    if (named := _named(answer)) is None:
        raise ValueError(
            f"the simulator returned {answer!r:.80}{where}, and the study expects a value for each "
            f"{kind} by name: {_listed(names)}"
        )
    for name in names:
        if _is_repeated(named.get(name)):
            raise ValueError(f"the simulator gave the {kind} {name!r} more than once{where}")
        if name not in named:
            spare = {given.casefold(): given for given in named if given not in names}
            nearest = difflib.get_close_matches(name.casefold(), spare, n=1)
            hint = f"is {spare[nearest[0]]!r} a misspelling?" if nearest else None
            raise ValueError(
                f"the simulator gave no {kind} {name!r}{where}: "
                + (hint or f"it gave {_listed(named) or 'nothing'}")
            )
    return named


def _is_repeated(value: Any) -> bool:
    return isinstance(value, str) and value == REPEATED


def _number(value: Any, where: str) -> float:
    if isinstance(value, AnswerTable):
        value = [cell for _, cells in value.columns for cell in cells]
    if hasattr(value, "tolist"):  # NumPy and pandas
        value = value.tolist()
    if isinstance(value, list | tuple):
        if len(value) != 1:
            raise ValueError(
                f"the simulator returned {len(value)} values{where} in place of one number: if "
                "they are patients, return their mean, and if they are different things, return "
                "them by name and list them as `outputs` in the study"
            )
        return _number(value[0], where)
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"the simulator returned {value!r:.80}{where}, not a number") from None
    if not abs(number) <= _LARGEST_OUTPUT:
        raise ValueError(f"the simulator returned {number}{where}")
    return number


def _listed(names: Collection[str]) -> str:
    return ", ".join(map(repr, list(names)[:12])) + (", …" if len(names) > 12 else "")
