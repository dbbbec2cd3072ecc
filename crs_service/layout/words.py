"""What every view says about a result, so that they all say the same."""

import math
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple, TypedDict

from crs_client.types import Context, ContextResult, Result

ESTIMATES = "These are estimates from the data, not guarantees."
UNRELIABLE = "Unreliable: what the confidences assume is in doubt."


class Table(TypedDict, total=False):
    """`numeric` lists the columns to align right, and `opens` the context that each row opens."""

    title: str
    note: str
    head: list[str]
    rows: list[list[str]]
    numeric: list[int]
    opens: list[int]


class Measure(NamedTuple):
    key: str
    symbol: str
    meaning: str

    def of(self, pcs: Mapping[str, Any]) -> float | None:
        return pcs[self.key]


MEASURES = (
    Measure("expected", "PCS_E", "right in the average context"),
    Measure("minimum", "PCS_M", "right in the hardest context"),
    Measure("all", "PCS_A", "right in every context at once"),
)

# These reorder the text around them, except the last two, which XML does not allow.
_UNSAFE = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff")


def plain(text: str, longest: int | None = None) -> str:
    """The text on one line, with control characters written out so that they have no effect."""
    if not text.isprintable():
        text = "".join(
            repr(c)[1:-1] if c in _UNSAFE or unicodedata.category(c) in ("Cc", "Cs") else c
            for c in text
        )
    if longest is None or len(text) <= longest:
        return text
    # Long labels often differ only at the end.
    tail = (longest - 1) // 3
    return f"{text[: longest - 1 - tail]}…{text[len(text) - tail :]}"


def message(text: str, longest: int | None = None) -> str:
    """As `plain`, but it first joins the lines, since the text may quote a simulator's output."""
    return plain(" ".join(text.split()), longest)


def label(value: object, digits: int = 12) -> str:
    """A context's value, as a study file would have it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        whole = len(f"{abs(value):.0f}")
        return f"{value:.{max(digits, whole) if whole < 16 else digits}g}"
    return plain(str(value))


def setting(value: object) -> str:
    """A scenario's value, which is often a sum of money."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return amount(value, 7)
    return label(value)


def describe(context: Mapping[str, Any]) -> str:
    return ", ".join(f"{plain(name)} = {label(value, 7)}" for name, value in context.items())


def count(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def percent(probability: float | None) -> str:
    """Rounded down, so that no estimate reads as certainty or as a grade above its own."""
    if probability is None:
        return "–"
    if 0 < probability < 0.001:
        return "<0.1%"
    return ">99.9%" if probability > 0.999 else f"{math.floor(probability * 1000 + 1e-9) / 10}%"


def share(fraction: float) -> str:
    """A whole percentage, which is 0% or 100% only where that is so."""
    if 1e-9 < fraction < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= fraction < 1 - 1e-9 else f"{fraction:.0%}"


def amount(value: float | None, digits: int = 3) -> str:
    """A number to a few significant digits, but with every digit before the point."""
    if value is None:
        return "–"
    if not 1e-6 <= abs(value) < 1e12:
        return f"{value + 0.0:.{digits}g}"
    places = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    text = f"{value:,.{places}f}"
    return text.rstrip("0").rstrip(".") if places else text


def decimals(error: float) -> int:
    """The decimal places that show two digits of a standard error."""
    return 1 - math.floor(math.log10(error))


def estimate(value: float | None, error: float | None, typical: float | None = None) -> str:
    """A value with its standard error, to the digits that the error, or a typical one, warrants."""
    if value is None:
        return "–"
    if not error:
        return amount(value, 6) + ("" if error is None else " ± 0")
    places = max(decimals(typical or error), decimals(error) - 1, 0)
    if places > 8 or abs(value) >= 1e12:
        return f"{value:.6g} ± {error:.2g}"
    return f"{value:,.{places}f} ± {error:,.{places}f}"


def runner_up(row: ContextResult) -> str:
    rivals = [p for p in row["treatments"] if p["name"] != row["best"] and p["gap"] is not None]
    if not rivals:
        return "–"
    rival = min(rivals, key=lambda pair: pair["gap"] or 0.0)
    return f"{plain(rival['name'], 40)} by {estimate(rival['gap'], rival['gap_standard_error'])}"


def scenario_count(result: Result) -> int:
    """The number of consecutive rows of the map that belong to one context and share its runs."""
    return len(result.get("scenarios", ())) or 1


def first_scenario(result: Result) -> Context:
    """The values that set the first scenario apart. It is empty where the study varies none."""
    scenarios = result.get("scenarios")
    return scenarios[0]["scenario"] if scenarios else {}


def over_scenarios(scenarios: int) -> str:
    """The words that follow a figure which covers several scenarios."""
    return f" over all {scenarios:,} scenarios" if scenarios > 1 else ""


def progress(result: Result) -> str:
    scenarios = scenario_count(result)
    parts = [
        f"{result['replications']:,} of {count(result['budget'], 'replication')}",
        f"{result['imported']:,} imported" if result["imported"] else "",
        count(len(result["contexts"]) // scenarios, "context"),
        count(scenarios, "scenario") if scenarios > 1 else "",
        count(len(result["contexts"][0]["treatments"]), "treatment"),
        f"strategy {plain(result['strategy'])}",
    ]
    return " · ".join(filter(None, parts))


def objective(result: Result) -> str:
    return plain(result.get("objective") or "the simulator's output", 120)


def goal(result: Result) -> str:
    of = f" of {objective(result)}" if result.get("objective") else ""
    return f"the {'largest' if result['goal'] == 'maximize' else 'smallest'} mean{of} is best"


def row_noun(result: Result) -> str:
    """What a row of the map is: a context, or with several scenarios one context in one of them."""
    return "case" if scenario_count(result) > 1 else "context"


def certificate(result: Result) -> str:
    """What the stop promises. Empty where the study has none."""
    if not (stop := result["stop"]):
        return ""
    promise = f"within {stop['tolerance']:g} of the best"
    confidence = f"{100 * stop['confidence']:g}% confidence"
    scenarios = ", in every scenario" if row_noun(result) == "case" else ""
    if result["certified"] and stop.get("scope") == "each":
        return (
            f"Certified: each context's choice is, with {confidence}, {promise}. "
            "That holds for each by itself, not for all at once."
        )
    if result["certified"]:
        return f"Certified: with {confidence}, every context's choice is {promise}{scenarios}."
    still_open, needed = len(stop["open_contexts"]), stop["replications_needed"]
    text = (
        f"Not certified: {still_open:,} of {count(len(result['contexts']), row_noun(result))} "
        f"cannot be shown to be {promise} with {confidence}."
    )
    return f"{text} That needs about {count(needed, 'more replication')}." if needed else text


def map_notes(result: Result) -> list[str]:
    """The cautions that must stay with a map wherever it is shown."""
    notes = [] if result["reliable"] else [UNRELIABLE]
    if overrides := result.get("overrides"):
        notes.append(f"The runs are read with {plain(describe(overrides), 200)}: not certified.")
    if result["state"] != "finished":
        notes.append(f"Unfinished: {progress(result).split(' · ')[0]}.")
    return notes


def lack_of_fit(result: Result) -> str:
    """The verdict on the model's basis. Empty where there is no model."""
    if not (model := result["model"]):
        return ""
    test = model["lack_of_fit"]
    if not test or test["p_value"] is None:
        return "The basis is untested: that takes more simulated contexts than it has terms."
    p_value = "p < 0.001" if test["p_value"] < 0.001 else f"p = {test['p_value']:.2g}"
    if test["rejected"]:
        return f"The basis is too simple for the data (lack of fit, {p_value})."
    return f"The lack-of-fit test does not reject the basis ({p_value})."
